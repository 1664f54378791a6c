"""What an export says about a session, whatever the format."""

import re
import unicodedata
from datetime import UTC, datetime
from typing import NamedTuple

from controller.errors import InputError
from controller.session import Session, layout
from offline.sessions import stimuli_of


class Mark(NamedTuple):
    onset_s: float
    duration_s: float
    kind: str
    """Either "stimulus" or "gap"."""
    pattern: str | None = None
    planned_ma: float | None = None
    missing_s: float | None = None


def marks_of(session: Session) -> list[Mark]:
    """The stimuli and gaps that begin within the recording, in order."""

    def number(value: object) -> float | None:
        return float(value) if isinstance(value, int | float) else None

    marks = [
        Mark(
            s["time_s"],
            s["duration_s"],
            "stimulus",
            " ".join(_printable(s.get("pattern", "")).split()),
            number(s.get("total_ma")),
        )
        for s in stimuli_of(session)
    ]
    marks += [
        Mark(gap["time_s"], 0.0, "gap", missing_s=number(gap.get("length_s")))
        for gap in session.of_type("gap")
        if number(gap["time_s"]) is not None
    ]
    return sorted(
        (mark for mark in marks if 0 <= mark.onset_s < session.duration_s), key=lambda mark: mark.onset_s
    )


def started(session: Session) -> datetime:
    try:
        return datetime.fromisoformat(session.info.started).astimezone(UTC)
    except ValueError:
        raise InputError(
            f'"{session.folder / layout.INFO}" has no valid start time. Restore it from a copy.'
        ) from None


def ascii_text(text: str) -> str:
    """Letters lose their accents, and what has no ASCII form is dropped."""
    return _printable(
        unicodedata.normalize("NFKD", text.replace("µ", "u")).encode("ascii", "ignore").decode()
    )


def label(text: str) -> str:
    """BIDS takes only ASCII letters and digits. A letter without such a form becomes its code point."""
    letters = [char for char in re.sub("^(sub|ses)-", "", text) if char.isalnum()]
    return (
        "".join(re.sub("[^A-Za-z0-9]", "", ascii_text(char)) or f"u{ord(char):x}" for char in letters) or "x"
    )


def _printable(text: object) -> str:
    return "".join(char if char.isprintable() else " " for char in str(text))
