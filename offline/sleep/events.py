"""The stimuli of another system's recording, from a table."""

import unicodedata
from pathlib import Path

import numpy as np

from controller.errors import InputError
from offline.arrays import Floats
from offline.columns import find_columns
from offline.tables import column_key, parse_number, read_table

_EVENT_COLUMNS = {
    "onset": ("onset_s", "onset", "time_s", "onset_sec", "onset_seconds", "start_s", "start", "time"),
    "onset_ms": ("onset_ms", "time_ms", "start_ms"),
    "duration": ("duration_s", "duration", "duration_sec", "duration_seconds"),
    "duration_ms": ("duration_ms",),
    "type": ("trial_type", "type", "event", "description"),
}


def read_events(path: Path, event_type: str | None = None) -> tuple[Floats, tuple[str, ...]]:
    """Read the stimuli's onsets and offsets from a table, such as a BIDS events file, with any warnings."""
    table = read_table(path, "event table")
    columns, rows = find_columns(table, _EVENT_COLUMNS, ())
    kinds = [row.cell(columns["type"]) if "type" in columns else "" for row in rows]
    keys = [column_key(unicodedata.normalize("NFC", kind)) for kind in kinds]
    found = sorted(set(kinds))
    warnings: tuple[str, ...] = ()
    if event_type is None and len(set(keys)) > 1:
        event_type = "stimulus"
    if event_type is not None:
        names = unicodedata.normalize("NFC", event_type)
        wanted = {column_key(name) for name in (names, *names.split(","))}
        rows = [row for row, key in zip(rows, keys, strict=True) if key in wanted]
        if others := sorted({kind for kind, key in zip(kinds, keys, strict=True) if key not in wanted}):
            warnings = (f"Events of these types do not count as stimuli: {', '.join(others)[:200]}.",)
        if not rows:
            raise InputError(
                f'The event table "{path}" has no events of the type "{event_type}". Its types are: '
                f"{', '.join(found)[:200] or 'not given'}. Name the stimuli's with --event-type."
            )

    def seconds(name: str) -> Floats:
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

    return spans(seconds("onset"), seconds("duration")), warnings


def spans(onsets_s: Floats, durations_s: Floats) -> Floats:
    """One row of onset and offset for each stimulus, in order."""
    return np.unique(np.column_stack([onsets_s, onsets_s + durations_s]).astype(np.float64), axis=0)
