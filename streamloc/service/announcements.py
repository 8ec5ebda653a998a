"""The retained messages that describe each sensor: its state, and Home Assistant's discovery."""

import json
import re
from collections.abc import Iterable, Mapping
from hashlib import blake2b

from streamloc.service.site import Output
from streamloc.service.status import SENSOR_STATES, SensorState

_AS_EVENT = (
    "{{ {'event_type': value_json.kind, 'id': value_json.id, 'source': value_json.source,"
    " 'amount': value_json.amount, 'candidates': value_json.candidates} | to_json }}"
)


def announcements(
    output: Output, states: Mapping[str, SensorState], removed: Iterable[str] = ()
) -> dict[str, str]:
    """Payloads by topic. An empty one clears what a `removed` sensor has left at the broker."""
    messages = {}
    for sensor in removed:
        if output.home_assistant:
            messages.update(dict.fromkeys(_discovery(output, sensor), ""))
        messages[output.topic(sensor, "status")] = ""
    for sensor, state in states.items():
        if output.home_assistant:
            messages.update(_discovery(output, sensor))
        messages[output.topic(sensor, "status")] = json.dumps({"state": state})
    return messages


def _discovery(output: Output, sensor: str) -> dict[str, str]:
    # A node id allows few characters; the digest keeps apart the names that this would merge.
    digest = blake2b(f"{output.prefix}/{sensor}".encode(), digest_size=4).hexdigest()
    node = f"streamloc_{re.sub(r'[^A-Za-z0-9_-]', '_', sensor)}_{digest}"
    events, status = output.topic(sensor, "events"), output.topic(sensor, "status")
    entities: dict[tuple[str, str], dict[str, object]] = {
        ("event", "pulse"): {
            "state_topic": events,
            "event_types": ["release", "unexplained"],
            "value_template": _AS_EVENT,
        },
        ("sensor", "last_source"): {
            "state_topic": events,
            "value_template": "{{ value_json.source or value_json.kind }}",
        },
        ("sensor", "state"): {
            "state_topic": status,
            "value_template": "{{ value_json.state }}",
            "device_class": "enum",
            "options": SENSOR_STATES,
            "entity_category": "diagnostic",
        },
    }
    return {
        f"homeassistant/{component}/{node}/{name}/config": json.dumps(
            {
                "name": name.replace("_", " ").capitalize(),
                "unique_id": f"{node}_{name}",
                "availability_topic": output.will_topic,
                "device": {"identifiers": [node], "name": sensor, "model": "streamloc"},
                "origin": {"name": "streamloc"},
                **entity,
            }
        )
        for (component, name), entity in entities.items()
    }
