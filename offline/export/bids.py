"""BIDS, through MNE-BIDS. The BrainVision samples are copied as they are, without being loaded."""

import json
import os
import re
from pathlib import Path

import mne
import mne_bids

from controller.errors import InputError
from controller.session import Session, layout
from controller.session.channels import channel_types
from offline.export.marks import label, marks_of, started

DESCRIPTION = "dataset_description.json"

_COLUMNS = {
    "sample": {"Description": "The onset's sample, counted from 0."},
    "trial_type": {
        "Description": "What happened.",
        "Levels": {
            "stimulus": "A stimulus, active or sham, at the scalp.",
            "gap": "The recording is not continuous here.",
        },
    },
    "pattern": {"Description": "The stimulus's pattern of currents."},
    "condition": {
        "Description": "Whether current flowed (active) or not (sham); n/a while the night is blinded."
    },
    "planned_current": {"Description": "The total current that an active stimulus has.", "Units": "mA"},
    "gap_length": {"Description": "The time that is missing at a gap. It is not padded.", "Units": "s"},
}


def bids_path(session: Session, root: Path) -> mne_bids.BIDSPath:
    """The session's folder names its BIDS session."""
    return mne_bids.BIDSPath(
        subject=label(session.config.session.participant),
        session=label(session.folder.resolve().name),
        task=label(session.config.protocol.kind),
        datatype="eeg",
        suffix="eeg",
        extension=".vhdr",
        root=root,
    )


def write_bids(session: Session, target: mne_bids.BIDSPath, line_hz: float | None) -> None:
    try:
        raw = mne.io.read_raw_brainvision(session.folder / layout.EEG_HEADER, verbose="error")
    except Exception as error:  # MNE's reader has no error class of its own
        raise InputError(
            f'The BrainVision files in "{session.folder}" do not open ({error}). '
            "Restore them from a copy, or export as EDF, which does not need them."
        ) from None
    raw.set_channel_types(
        dict(zip(raw.ch_names, channel_types(session.stream), strict=True)), on_unit_change="ignore"
    )
    raw.set_annotations(None)
    raw.set_meas_date(started(session))
    raw.info["line_freq"] = line_hz
    if not (target.root / DESCRIPTION).exists():
        target.root.mkdir(parents=True, exist_ok=True)
        mne_bids.make_dataset_description(path=target.root, name=target.root.resolve().name, verbose="error")
    mne_bids.write_raw_bids(raw, target, verbose="error")
    # MNE-BIDS renames by replacing the old stem, "eeg", which hits the extension too.
    for suffix in (".vhdr", ".vmrk"):
        file = target.fpath.with_suffix(suffix)
        link = f"DataFile={file.stem}.eeg".encode()
        file.write_bytes(re.sub(rb"(?m)^DataFile=[^\r\n]*", link, file.read_bytes()))
    # A crash can leave part of a sample at the end.
    os.truncate(
        target.fpath.with_suffix(".eeg"), session.n_samples * len(raw.ch_names) * layout.SAMPLE.itemsize
    )
    events = target.copy().update(suffix="events", extension=".tsv").fpath
    if marks_of(session):
        events.write_bytes(_events(session).encode())
        events.with_suffix(".json").write_text(json.dumps(_COLUMNS, indent=2) + "\n", "utf-8")


def _events(session: Session) -> str:
    def cell(value: str | float | None) -> str:
        if isinstance(value, str):
            # No quotation mark may open a field, and no formula either.
            return ("'" * value.startswith(tuple("=+-@")) + value.replace('"', "'")) or "n/a"
        return "n/a" if value is None else f"{value:.6f}".rstrip("0").rstrip(".")

    lines = ["\t".join(["onset", "duration", *_COLUMNS])]
    for mark in marks_of(session):
        sample = round(mark.onset_s * session.stream.sfreq)
        condition = session.condition if mark.kind == "stimulus" else None
        row = (
            mark.onset_s,
            mark.duration_s,
            sample,
            mark.kind,
            mark.pattern,
            condition,
            mark.planned_ma,
            mark.missing_s,
        )
        lines.append("\t".join(map(cell, row)))
    return "\n".join(lines) + "\n"
