"""The events that an export holds, whatever the format."""

import math
from typing import Literal, NamedTuple

from controller.session import Session
from controller.session.brainvision import one_line
from offline.stimuli import stimuli_of


class Mark(NamedTuple):
    onset_s: float
    duration_s: float
    kind: Literal["stimulus", "marker", "gap"]
    text: str = ""
    """A stimulus's pattern, or what the task program sent."""
    planned_ma: float | None = None
    gap_s: float | None = None


def marks_of(session: Session) -> list[Mark]:
    """The stimuli, task markers and gaps that begin within the recording, in order."""
    marks = [
        Mark(
            stimulus["time_s"],
            stimulus["duration_s"],
            "stimulus",
            one_line(str(stimulus.get("pattern", ""))),
            planned_ma=_number(stimulus.get("total_ma")),
        )
        for stimulus in stimuli_of(session)
    ]
    for event in session.events:
        if (onset_s := _number(event["time_s"])) is None:
            continue
        if event["type"] == "marker":
            marks.append(Mark(onset_s, 0.0, "marker", one_line(str(event.get("text", "")))))
        elif event["type"] == "gap":
            marks.append(Mark(onset_s, 0.0, "gap", gap_s=_number(event.get("length_s"))))
    return sorted(
        (mark for mark in marks if 0 <= mark.onset_s < session.duration_s), key=lambda mark: mark.onset_s
    )


def _number(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and abs(value) < math.inf else None
