"""Each channel's type, unit and name, as other programs are told them."""

import re
from collections.abc import Iterable, Sequence

from controller.channels import channel_kinds
from controller.stream import StreamDescription
from controller.units import parse_unit


def channel_types(stream: StreamDescription) -> list[str]:
    """Return MNE's type for each channel: "eeg", "eog", "emg", "ecg" or "misc"."""
    return [
        "ecg" if re.search("(?i)e[ck]g", f"{name} {declared}") else kind.replace("other", "misc")
        for name, declared, kind in zip(stream.ch_names, stream.ch_types, channel_kinds(stream), strict=True)
    ]


def channel_units(stream: StreamDescription, taken: Sequence[str | None]) -> tuple[str, ...]:
    """Return each channel's unit, or "". A voltage is spelled "V", "mV", "uV" or "nV".

    `taken` is the engine's view, which lends the EEG's unit to every channel, even to an accelerometer.
    """
    return tuple(
        (unit if kind != "misc" else None) or parse_unit(declared) or declared.strip()
        for kind, unit, declared in zip(channel_types(stream), taken, stream.units, strict=True)
    )


def distinct_names(names: Iterable[str], width: int | None = None) -> list[str]:
    """Cut the names to `width`. One that is empty or was there before ends in its channel's number."""
    found: dict[str, None] = {}
    for number, name in enumerate(names, 1):
        unused = name[:width].strip() or f"Ch{number}"
        while unused in found:
            suffix = f"-{number}"
            unused, number = (name or "Ch")[: width and width - len(suffix)] + suffix, number + 1
        found[unused] = None
    return list(found)
