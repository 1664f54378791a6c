"""Which sessions an export takes, and what it calls them. All are checked before anything is written."""

import unicodedata
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from controller.errors import InputError
from controller.session import Session, is_session, layout, read_session
from controller.session.reader import session_folders
from offline.export.marks import Mark, marks_of
from offline.export.names import cell_text, label


class Entry(NamedTuple):
    session: Session
    sub: str
    ses: str
    started: datetime
    marks: list[Mark]

    @property
    def name(self) -> str:
        return f"sub-{self.sub}_ses-{self.ses}"

    @property
    def identity(self) -> str:
        """The start in UTC, to the microsecond. It tells a participant's sessions apart, wherever they lie."""
        return f"{self.started:%Y-%m-%dT%H:%M:%S.%f}Z"


class Earlier(NamedTuple):
    """What an earlier export says of the session that it holds."""

    identity: str
    condition: str | None
    duration_s: float


def plan(source: Path, subjects: Mapping[str, str]) -> list[Entry]:
    """`subjects` are the labels already in use, each with its participant's code or ""."""
    folders = [source] if is_session(source) else list(session_folders(source)) or [source]
    owners = {sub.lower(): (sub, code) for sub, code in subjects.items()}
    entries = []
    for folder in folders:
        session = read_session(folder)
        code = session.config.session.participant
        sub, owner = owners.get(label(code).lower(), (label(code), ""))
        if owner and _person(owner) != _person(code):
            raise InputError(
                f'The participants "{owner}" and "{code}" would both be sub-{sub}. Give each another --out.'
            )
        owners[sub.lower()] = (sub, code)
        entries.append(Entry(session, sub, _ses(folder, source, sub), _started(session), marks_of(session)))
    return entries


def _person(code: str) -> str:
    """Case does not count, as in an allocation."""
    return cell_text(unicodedata.normalize("NFC", code)).casefold().removeprefix("sub-")


def _ses(folder: Path, source: Path, sub: str) -> str:
    """Lower case, since BIDS forbids labels that differ in case alone."""
    parts = [label(part).lower() for part in folder.relative_to(source).parts]
    return label("".join(part for part in parts if part != sub.lower()) or folder.resolve().name).lower()


def _started(session: Session) -> datetime:
    try:
        return datetime.fromisoformat(session.info.started).astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(
            f'"{session.folder / layout.INFO}" has no valid start time. Restore it from a copy.'
        ) from None
