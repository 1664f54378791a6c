"""A session's stimuli as export and analysis take them."""

import math
from typing import Any

from controller.errors import InputError
from controller.session import Session, layout
from drivers.stimulus import LONGEST_STOP_RAMP_S


def is_time(value: object) -> bool:
    return isinstance(value, int | float) and 0 <= value < 1e9


def damaged_log(session: Session, what: str) -> InputError:
    return InputError(f'"{session.folder / layout.EVENTS}" has {what}. Restore the file from a copy.')


def stimuli_of(session: Session) -> list[dict[str, Any]]:
    """The session's stimuli in order. One that was halted lasts until its current had ramped down."""
    halts = [halt for halt in session.of_type("halted") if is_time(halt["time_s"])]
    halted_s = {str(halt.get("number")): halt["time_s"] for halt in reversed(halts)}
    latency_s = session.config.stimulator.latency_ms / 1000
    stimuli = []
    for stimulus in session.of_type("stimulus"):
        if not (is_time(stimulus["time_s"]) and is_time(stimulus.get("duration_s"))):
            raise damaged_log(session, "a stimulus with no usable time_s or duration_s")
        ramp_s = stimulus["ramp_s"] if is_time(stimulus.get("ramp_s")) else math.inf
        ramp_down_s = latency_s + min(ramp_s, LONGEST_STOP_RAMP_S)
        lasted_s = halted_s.get(str(stimulus.get("number")), math.inf) + ramp_down_s - stimulus["time_s"]
        stimuli.append(stimulus | {"duration_s": min(stimulus["duration_s"], max(lasted_s, 0.0))})
    return sorted(stimuli, key=lambda stimulus: stimulus["time_s"])
