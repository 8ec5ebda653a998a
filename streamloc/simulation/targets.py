"""Where each sensor's samples go, from one `--to`."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from streamloc.errors import InputError

_MARK = "{sensor}"
_LONGEST_NAME = 100


def targets_for(to: str, sensors: Sequence[str]) -> dict[str, str]:
    """For several sensors, a topic gains a level, a folder a file and a file's name an ending."""
    if len(sensors) > 1 and to in ("-", "pty"):
        raise InputError(
            f"--to {to} takes one sensor, and the network has {len(sensors)}. Choose one with "
            "--sensor, or give a folder or a broker."
        )
    if len(sensors) > 1 and _MARK not in to:
        path = Path(to)
        if "://" in to:
            to = f"{to.rstrip('/')}/{_MARK}"
        elif path.suffix and not path.is_dir() and not to.endswith("/"):
            to = str(path.with_stem(f"{path.stem}-{_MARK}"))
        else:
            to = str(path / f"{_MARK}.csv")
    return {sensor: to.replace(_MARK, name) for sensor, name in _safe_names(sensors).items()}


def make_folder(to: str, targets: Mapping[str, str]) -> None:
    """If `to` names a folder for the sensors' files."""
    if not any(Path(target).parent == Path(to) for target in targets.values()):
        return
    try:
        Path(to).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{to}: {error.strerror}. Give --to a folder that can be made.") from None


def _safe_names(sensors: Sequence[str]) -> dict[str, str]:
    """Each id as a name that is one level of a path or topic, and unlike the others in any case."""
    names: dict[str, str] = {}
    for sensor in sensors:
        name = re.sub(r"[^\w.-]|^[.-]", "_", sensor)[:_LONGEST_NAME]
        while name.casefold() in map(str.casefold, names.values()):
            name += "_"
        names[sensor] = name
    return names
