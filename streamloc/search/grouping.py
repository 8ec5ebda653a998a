"""Which releases are one offender's."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import cache

Group = tuple[int, ...]

_ANOTHER = 0.05  # the odds, before looking, that a second release is somebody else's
_WITNESSES = 3


def offenders(views: Sequence[Hashable], log_evidence: Callable[[Group], float]) -> list[Group]:
    """Releases are numbered in time. The offender with the most, or else the latest, is first.

    `views` is equal for releases that the same sensors saw and missed.
    `log_evidence` is ln of the chance of what was seen of some releases, were they one source's.
    """
    log_evidence = cache(log_evidence)

    def for_one(group: Group, other: Group) -> float:
        """ln of the Bayes factor."""
        return log_evidence(_both(group, other)) - log_evidence(group) - log_evidence(other)

    def for_joining(group: Group, release: Group) -> float:
        """A few of each view speak for a group, or the work would grow as its square."""
        alike = defaultdict(list)
        for number in group:
            alike[views[number]].append(number)
        return for_one(
            tuple(sorted(n for each in alike.values() for n in each[:_WITNESSES])), release
        )

    # At first only what the evidence itself joins: or a second offender, each of whose releases
    # could just be a fluke, would be absorbed one by one.
    groups: list[Group] = []
    for release in ((number,) for number in range(len(views))):
        best = max(groups, key=lambda group: for_joining(group, release), default=None)
        if best is None or for_joining(best, release) < 0:
            groups.append(release)
        else:
            groups[groups.index(best)] = _both(best, release)

    def log_odds(pair: tuple[Group, Group]) -> float:
        """The prior is the Chinese restaurant's: the more one has released, the likelier again."""
        sizes = [len(group) for group in pair]
        prior = math.lgamma(sum(sizes)) - sum(map(math.lgamma, sizes)) - math.log(_ANOTHER)
        return for_one(*pair) + prior

    while len(groups) > 1:
        pair = max(itertools.combinations(groups, 2), key=log_odds)
        if log_odds(pair) < 0:
            break
        groups = [group for group in groups if group not in pair] + [_both(*pair)]
    return sorted(groups, key=lambda group: (len(group), group[-1]), reverse=True)


def _both(group: Group, other: Group) -> Group:
    return tuple(sorted(group + other))
