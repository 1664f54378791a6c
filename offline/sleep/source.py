"""A night to analyse: a recording and its stimuli, from a session, from another system, or from MNE."""

import unicodedata
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.config import EegSettings
from controller.errors import InputError
from controller.session import Session, is_session, layout, read_session
from controller.stream import StreamDescription
from controller.units import parse_unit, resolve_units
from offline.recordings import Recording, read_recording
from offline.sessions import stimuli_of
from offline.sleep.columns import find_columns
from offline.tables import column_key, parse_number, read_table

_EVENT_COLUMNS = {
    "onset": ("onset_s", "onset", "time_s", "onset_sec", "onset_seconds", "start_s", "start", "time"),
    "onset_ms": ("onset_ms", "time_ms", "start_ms"),
    "duration": ("duration_s", "duration", "duration_sec", "duration_seconds"),
    "duration_ms": ("duration_ms",),
    "type": ("trial_type", "type", "event", "description"),
}


@dataclass(frozen=True)
class Night:
    name: str
    recording: Recording
    stimuli_s: NDArray[np.float64]
    """One row of onset and offset for each stimulus, in order."""
    eeg: EegSettings = field(default_factory=EegSettings)
    """Names the channels whose mean shows the slow waves."""

    @classmethod
    def from_mne(cls, raw: Any, description: str = "stimulus", name: str = "night") -> "Night":
        """Take an `mne.io.Raw`, loaded or not, whose annotations of this `description` are the stimuli."""
        sfreq, notes = float(raw.info["sfreq"]), raw.annotations
        kinds = [
            "misc" if channel in raw.info["bads"] else kind
            for channel, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
        ]
        stream = StreamDescription(name, sfreq, tuple(raw.ch_names), ("V",) * len(kinds), tuple(kinds))
        onsets_s = notes.onset - raw.first_time
        chosen = np.array([text == description for text in notes.description], dtype=bool)
        if not chosen.any():
            listed = ", ".join(sorted(set(notes.description))) or "none"
            raise InputError(f'No annotation is "{description}". Set description to one of: {listed}.')
        # A mark every second makes any window that touches a bad span count as broken.
        breaks = {
            round(time_s * sfreq)
            for onset_s, length_s, text in zip(onsets_s, notes.duration, notes.description, strict=True)
            if text.upper().startswith(("BAD", "EDGE")) and text != description
            for time_s in (*np.arange(onset_s, onset_s + length_s), onset_s + length_s)
        }
        recording = Recording(
            stream,
            raw.n_times,
            lambda start, stop: raw.get_data(start=start, stop=stop).T,
            tuple((index, 0.0) for index in sorted(breaks)),
        )
        return cls(name, recording, _spans(onsets_s[chosen], notes.duration[chosen]))


def open_night(
    path: Path,
    events: Path | None = None,
    *,
    event_type: str | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
) -> Night:
    """Open a session folder, or another system's recording with a table of its `events`."""
    path = Path(path)
    if path.name in (layout.INFO, layout.EEG_HEADER) and is_session(path.parent):
        path = path.parent
    recording = read_recording(path, sfreq)
    recording.description.require_usable()
    if unit is not None:
        if not parse_unit(unit):
            raise InputError(f'The unit "{unit}" is not a voltage. Give V, mV, uV or nV.')
        units = resolve_units(recording.description.units, parse_unit(unit), overrule=True)
        recording = replace(
            recording, description=replace(recording.description, units=tuple(map(str, units)))
        )
    eeg = EegSettings()
    if path.is_dir():
        session = read_session(path)
        require_unblinded(session)
        eeg = session.config.eeg
        stimuli_s = _spans(
            *np.array([(s["time_s"], s["duration_s"]) for s in stimuli_of(session)]).reshape(-1, 2).T
        )
    elif events is None:
        raise InputError(
            f'"{path}" is not a session folder, so its stimuli are unknown. '
            "Give --events a table with the columns onset and duration, in seconds."
        )
    if events is not None:
        stimuli_s, notes = read_events(Path(events), event_type)
        recording = replace(recording, warnings=recording.warnings + notes)
    return Night(path.resolve().name, recording, stimuli_s, eeg)


def require_unblinded(session: Session) -> None:
    if session.condition is None:
        raise InputError(
            f'"{session.folder}" is blinded, and its analysis would tell active from sham. '
            "Run upstate unblind on it first."
        )


def read_events(path: Path, event_type: str | None = None) -> tuple[NDArray[np.float64], tuple[str, ...]]:
    """Read the stimuli's onsets and offsets from a table, such as a BIDS events file, with any notes."""
    table = read_table(path, "event table")
    columns, rows = find_columns(table, _EVENT_COLUMNS, ())
    kinds = [row.cell(columns["type"]) if "type" in columns else "" for row in rows]
    keys = [column_key(unicodedata.normalize("NFC", kind)) for kind in kinds]
    found = sorted(set(kinds))
    notes: tuple[str, ...] = ()
    if event_type is None and len(set(keys)) > 1:
        event_type = "stimulus"
    if event_type is not None:
        names = unicodedata.normalize("NFC", event_type)
        wanted = {column_key(name) for name in (names, *names.split(","))}
        rows = [row for row, key in zip(rows, keys, strict=True) if key in wanted]
        if others := sorted({kind for kind, key in zip(kinds, keys, strict=True) if key not in wanted}):
            notes = (f"Events of these types do not count as stimuli: {', '.join(others)[:200]}.",)
        if not rows:
            raise InputError(
                f'The event table "{path}" has no events of the type "{event_type}". Its types are: '
                f"{', '.join(found)[:200] or 'not given'}. Name the stimuli's with --event-type."
            )

    def seconds(name: str) -> NDArray[np.float64]:
        key = name if name in columns else f"{name}_ms"
        if key not in columns:
            raise InputError(
                f'The event table "{path}" has no column "{name}". '
                "Give it a header row with onset and duration, in seconds."
            )
        for row in rows:
            if (parse_number(row.cell(columns[key])) or 0) < 0:
                raise table.error(row, f"the {name} is negative. Count seconds from the recording's start.")
        return np.asarray(np.divide(table.numbers(rows, columns[key]), 1 if key == name else 1000))

    return _spans(seconds("onset"), seconds("duration")), notes


def _spans(onsets_s: NDArray[np.float64], durations_s: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.unique(np.column_stack([onsets_s, onsets_s + durations_s]).astype(np.float64), axis=0)
