"""The night as viewers may see it, which respects blinding."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from controller import events
from controller.config import Config
from controller.live.hub import Hub


def shown_event(event: events.Event, config: Config) -> events.Event | None:
    """Leave out of a blinded night what the current, or the tail of its artefact, could have changed."""
    if not config.session.blinded:
        return event
    if isinstance(event, events.Stimulated):
        return replace(event, wave_hz=None, confidence=None, late_ms=None)
    return None if isinstance(event, events.DeviceReported | events.Withheld) else event


def shown_status(hub: Hub, config: Config) -> dict[str, Any]:
    status = hub.status()
    # Some stimulators measure impedance only while current flows.
    hidden = config.session.blinded and status.stimuli > 0
    return {
        "participant": config.session.participant,
        "protocol": config.protocol.kind,
        "blinded": config.session.blinded,
        "state": status.state,
        "time_s": round(status.time_s, 3),
        "gate_open": status.gate_open,
        "gate_reason": status.gate_reason,
        "reason": status.reason,
        "explanation": status.explanation,
        "stimulating": status.stimulating,
        "stimuli": status.stimuli,
        "dose": asdict(status.dose),
        "allowance": asdict(status.allowance),
        "age_ms": round(status.age_ms, 1),
        "excluded": dict(status.excluded),
        "impedance_kohm": None if hidden else dict(status.impedance_kohm),
        "faults": dict(status.faults),
    }


def strict(value: Any) -> Any:
    """Replace the numbers that JSON cannot hold with None."""
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
