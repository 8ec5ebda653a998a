"""What a site can expect, from its trials."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from streamloc.samples import Floats
from streamloc.study.shares import Z_95, Share
from streamloc.study.site_trials import LEVELS, Answer, Trial

PP_LEVELS = np.linspace(0.02, 0.98, 49)
WORTH_A_METER = 0.1  # the share by which it must shrink the sets, or raise how often they hold

Pick = Callable[[Trial], Answer | None]


@dataclass(frozen=True, slots=True)
class SetScore:
    """Of the sets that should hold the source with the probability `level`."""

    level: float
    holds: Share
    sources: float  # the mean
    metres: float


@dataclass(frozen=True, slots=True)
class Outlook:
    """Of some trials. The sets are those of the releases that were noticed; none if none was."""

    trials: int
    noticed: Share
    split: Share  # gave more than one event or incident
    sets: tuple[SetScore, ...]

    @classmethod
    def of(cls, trials: Sequence[Trial], pick: Pick = lambda trial: trial.answer) -> Self:
        answers = [answer for trial in trials if (answer := pick(trial))]
        towns = np.array([trial.town for trial in trials])
        noticed = np.array([pick(trial) is not None for trial in trials])
        split = np.array([bool((answer := pick(trial)) and answer.extra) for trial in trials])
        sets = tuple(
            SetScore(
                level,
                Share.of(np.array([answer.holds(level) for answer in answers]), towns[noticed]),
                float(np.mean([answer.sizes[number] for answer in answers])),
                float(np.mean([answer.metres[number] for answer in answers])),
            )
            for number, level in enumerate(LEVELS if answers else ())
        )
        return cls(len(trials), Share.of(noticed, towns), Share.of(split, towns), sets)

    @property
    def candidates(self) -> SetScore | None:
        """The set that events and incidents list."""
        return self.sets[-1] if self.sets else None


@dataclass(frozen=True, eq=False, repr=False)
class Site:
    """All of `sensors` read together, in towns as built or in the file's own."""

    sensors: tuple[str, ...]
    sources: tuple[str, ...]
    metres: float  # of all the pipe that those stand for
    as_built: bool
    overall: Outlook
    metered: Outlook  # with a flow meter at each sensor
    alone: Outlook | None  # by the main sensor alone, where there are several
    trials: tuple[Trial, ...] = field(repr=False)

    def pp_curve(self) -> Floats:
        """For each of `PP_LEVELS`, how often a set of that probability held the source."""
        ahead = np.array([trial.answer.ahead for trial in self.trials if trial.answer])
        return np.asarray((ahead[:, None] < PP_LEVELS).sum(axis=0) / max(len(ahead), 1))

    def meter_helps(self) -> bool:
        """Whether, on the same releases and beyond chance, it gives smaller or truer sets."""
        level = LEVELS[-1]
        pairs = [(t.answer, t.metered) for t in self.trials if t.answer and t.metered]
        if len(pairs) < 2:
            return False
        before, after = np.array([(old.sizes[-1], new.sizes[-1]) for old, new in pairs]).T
        truer = np.array([int(new.holds(level)) - old.holds(level) for old, new in pairs])
        shrinks = _surely_above((before - after) / before.mean(), WORTH_A_METER)
        no_less_true = not _surely_above(-truer, 0.0)
        return (shrinks and no_less_true) or (
            _surely_above(truer, 0.0) and bool(truer.mean() > WORTH_A_METER)
        )

    def typical(self) -> Trial | None:
        """Of the noticed releases with the commoner outcome, the one with the median set."""
        right: list[tuple[int, int]] = []
        wrong: list[tuple[int, int]] = []
        for number, trial in enumerate(self.trials):
            if answer := trial.answer:
                (right if answer.holds(LEVELS[-1]) else wrong).append((answer.sizes[-1], number))
        usual = sorted(right if len(right) >= len(wrong) else wrong)
        return self.trials[usual[len(usual) // 2][1]] if usual else None

    def to_dict(self) -> dict[str, Any]:
        def plain(outlook: Outlook) -> dict[str, Any]:
            return asdict(outlook) | {"sets": list(map(asdict, outlook.sets))}

        return {
            "sensors": list(self.sensors),
            "sources": list(self.sources),
            "metres": self.metres,
            "as_built": self.as_built,
            "overall": plain(self.overall),
            "metered": plain(self.metered),
            "meter_helps": self.meter_helps(),
            "alone": self.alone and plain(self.alone),
            "pp": np.column_stack([PP_LEVELS, self.pp_curve()]).round(4).tolist(),
        }


def _surely_above(changes: Floats, least: float) -> bool:
    return bool(changes.mean() - Z_95 * changes.std(ddof=1) / math.sqrt(len(changes)) > least)
