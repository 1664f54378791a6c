"""What several analyses ask of their input: channels by name, a unit, and a session that is not blinded."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from controller.channels import channel_kinds, find_channel
from controller.errors import InputError
from controller.session import Session, is_session, layout
from controller.stream import StreamDescription
from controller.units import parse_unit
from offline.recordings import Recording


def split_names(*texts: str) -> tuple[str, ...]:
    """Read lists such as "O1, O2"."""
    return tuple(name.strip() for text in texts for name in re.split("[,;]", text) if name.strip())


def find_names(source: str, names: Sequence[str], wanted: Sequence[str], option: str) -> list[int]:
    """Where each of `wanted` is among the `names` that `source` offers. None may be wanted twice."""
    blanks = ("",) * len(names)
    offered = StreamDescription(source, 0.0, tuple(names), blanks, blanks)
    places = [find_channel(offered, name, option) for name in wanted]
    for place in places:
        if places.count(place) > 1:
            raise InputError(f'{option} names "{names[place]}" twice. Name each once.')
    return places


def with_unit(recording: Recording, unit: str | None) -> Recording:
    """Let `unit`, if there is one, overrule what the file states."""
    if unit is None:
        return recording
    if not (voltage := parse_unit(unit)):
        raise InputError(f'The unit "{unit}" is not a voltage. Give --unit V, mV, uV or nV.')
    stream = recording.stream
    as_voltages = replace(stream, units=(voltage,) * len(stream.units))
    # A unit such as % may be all that tells a channel from EEG.
    kinds = zip(stream.units, channel_kinds(stream), channel_kinds(as_voltages), strict=True)
    units = tuple(voltage if before == after else stated for stated, before, after in kinds)
    return replace(recording, stream=replace(stream, units=units))


def session_folder(path: Path) -> Path | None:
    """The session that `path` names, by its folder or by one of its two headers."""
    folder = path.parent if path.name in (layout.INFO, layout.EEG_HEADER) else path
    return folder if folder.is_dir() and is_session(folder) else None


def require_unblinded(session: Session) -> None:
    if session.condition is None:
        raise InputError(
            f'"{session.folder}" is blinded, and its analysis would tell active from sham. '
            "Run upstate unblind on it first."
        )
