"""A night to analyse: a recording and its stimuli, from a session, from another system, or from MNE."""

from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from controller.config import EegSettings
from controller.errors import InputError
from controller.session import read_session
from controller.stream import StreamDescription
from offline.arrays import Floats
from offline.inputs import require_unblinded, session_folder, with_unit
from offline.mne_files import is_kind, read_marks
from offline.recordings import Recording, read_recording
from offline.sleep.events import read_events, spans
from offline.sleep.settings import POST_START_S, PRE_START_S, WINDOW_S
from offline.stimuli import stimuli_of


@dataclass(frozen=True)
class Night:
    """A recording and its stimuli, whose times are seconds from the first sample."""

    name: str
    recording: Recording
    stimuli_s: Floats
    """One row of onset and offset for each stimulus, in order."""
    _: KW_ONLY
    eeg: EegSettings = field(default_factory=EegSettings)
    """Names the channels whose mean shows the slow waves."""
    participant: str = ""
    """The session's code for them. Empty for another system's recording."""

    @classmethod
    def from_mne(cls, raw: Any, *, description: str = "stimulus", name: str = "night") -> "Night":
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
        return cls(name, recording, spans(onsets_s[chosen], notes.duration[chosen]))


def read_night(
    path: Path | str,
    *,
    events: Path | str | None = None,
    event_type: str | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
) -> Night:
    """Open a session folder, or another system's recording with a table of its `events`, in seconds.

    `event_type` names the table's stimuli. `unit` (V, mV, uV or nV) overrules the file, and `sfreq`, in Hz, is for
    text files that state no rate. The samples stay on disk.
    """
    path = Path(path)
    path = session_folder(path) or path
    recording = with_unit(read_recording(path, sfreq), unit)
    recording.stream.require_usable()
    eeg, participant = EegSettings(), ""
    if path.is_dir():
        session = read_session(path)
        require_unblinded(session)
        eeg, participant = session.config.eeg, session.config.session.participant
        stimuli_s = spans(
            *np.array([(s["time_s"], s["duration_s"]) for s in stimuli_of(session)]).reshape(-1, 2).T
        )
    elif events is None:
        raise InputError(
            f'"{path}" is not a session folder, so its stimuli are unknown. '
            "Give --events a table with the columns onset and duration, in seconds."
        )
    warnings: tuple[str, ...] = ()
    if events is not None:
        stimuli_s, warnings = read_events(Path(events), event_type)
    elif event_type is not None:
        warnings = ("--event-type applies only to a table of --events, so all the session's stimuli count.",)
    recording = replace(recording, warnings=recording.warnings + warnings)
    if path.is_file() and is_kind(path, ""):
        recording = _without_marked(recording, path, stimuli_s)
    return Night(path.resolve().name, recording, stimuli_s, eeg=eeg, participant=participant)


def _without_marked(recording: Recording, fif: Path, stimuli_s: Floats) -> Recording:
    """FIF alone keeps what its owner marked as bad. A mark on the pulse itself spoils no window."""
    info, marked_s = read_marks(fif)
    stream, bads = recording.stream, info["bads"]
    starts_s = (stimuli_s + np.array([PRE_START_S, POST_START_S])).ravel()
    gaps = dict(recording.gaps)
    for onset_s, duration_s in marked_s:
        touched = (onset_s < starts_s + WINDOW_S) & (onset_s + duration_s > starts_s)
        for time_s in np.maximum(starts_s[touched], onset_s).tolist():
            gaps.setdefault(round(time_s * stream.sfreq), 0.0)
    kinds = (
        "misc" if name in bads else kind for name, kind in zip(stream.ch_names, stream.ch_types, strict=True)
    )
    told = (f'"{fif.name}" marks these channels as bad, so they are left out: {", ".join(bads)}.',)
    return replace(
        recording,
        stream=replace(stream, ch_types=tuple(kinds)),
        gaps=tuple(sorted(gaps.items())),
        warnings=recording.warnings + (told if bads else ()),
    )
