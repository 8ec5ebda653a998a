"""A tracker's state as bytes: compressed JSON, which zlib's checksum guards. No code is stored."""

import json
import zlib
from typing import Any, NamedTuple

from streamloc.errors import InputError
from streamloc.incidents.incident import Incident
from streamloc.incidents.watches import Span
from streamloc.sighting import Sighting

FORMAT = 1
_MEND = "Start afresh and push the sightings and watches again."


class State(NamedTuple):
    sightings: list[Sighting]
    spans: dict[str, list[Span]]
    published: dict[str, Incident]  # by the event that gave each its id
    closed: list[str]


def dump(state: State, identity: str) -> bytes:
    content = {"format": FORMAT, "identity": identity} | state._asdict()
    return zlib.compress(json.dumps(content, default=_plain, separators=(",", ":")).encode(), 1)


def _plain(record: Any) -> Any:
    """As `to_dict`, which takes ten times as long over the many fits."""
    if isinstance(record, Incident):
        return record.to_dict()
    return {name: getattr(record, name) for name in record.__slots__}


def load(data: bytes, identity: str) -> State:
    try:
        content = json.loads(zlib.decompress(data))
        if content["format"] == FORMAT and content["identity"] == identity:
            return _state(content)
    except (zlib.error, ValueError, TypeError, KeyError):
        raise InputError(f"the incidents' snapshot is damaged. {_MEND}") from None
    if content["format"] != FORMAT:
        raise InputError(
            f"the incidents' snapshot has format {content['format']}, and this release reads "
            f"{FORMAT}. Use the release that wrote it. Or else: {_MEND}"
        )
    raise InputError(f"the incidents' snapshot was made with another network. {_MEND}")


def _state(content: dict[str, Any]) -> State:
    return State(
        sightings=list(map(Sighting.from_dict, content["sightings"])),
        spans={
            sensor: [Span(*span)._replace(levels=tuple(span[-1])) for span in spans]
            for sensor, spans in content["spans"].items()
        },
        published={event: Incident.from_dict(i) for event, i in content["published"].items()},
        closed=content["closed"],
    )
