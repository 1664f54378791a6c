"""Sessions as BIDS or EDF+, with their stimuli as events. Nothing that exists is overwritten."""

import math
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from controller.errors import InputError, needs_extra
from controller.session import Session, is_session, read_session
from controller.session.channels import channel_types
from offline.export.edf import write_edf
from offline.export.marks import label, marks_of, started
from offline.sessions import session_folders

__all__ = ["Exported", "export_bids", "export_edf"]


@dataclass(frozen=True)
class Exported:
    session: Path
    path: Path
    notes: list[str]
    written: bool = True
    """False if `path` was there already, and was left as it is."""


def export_edf(source: Path, out: Path) -> list[Exported]:
    """Write one session to the file `out`, or each session under `source` into the folder `out`."""
    sessions, out = _sessions(Path(source)), Path(out)
    if out.suffix.lower() == ".edf" and len(sessions) > 1:
        raise InputError(
            f'"{source}" holds {len(sessions)} sessions. Give --out a folder, with --format edf.'
        )
    names = [
        f"sub-{label(s.config.session.participant)}_ses-{label(s.folder.resolve().name)}.edf"
        for s in sessions
    ]
    paths = [out] if out.suffix.lower() == ".edf" else [out / name for name in names]
    done = _already_there(sessions, paths)
    for session, path in zip(sessions, paths, strict=True):
        if not path.exists():
            draft = path.with_name(f".{path.name}.new")
            with _undone_on_failure(draft):
                path.parent.mkdir(parents=True, exist_ok=True)
                notes = write_edf(session, draft)
                draft.replace(path)
            done.append(Exported(session.folder, path, _notes(session) + notes))
    return done


def export_bids(source: Path, root: Path, line_hz: float | None = None) -> list[Exported]:
    """Add a session, or each session under `source`, to the dataset at `root`, which may be new."""
    with needs_extra("analysis"):
        from offline.export.bids import DESCRIPTION, bids_path, write_bids

    sessions, root = _sessions(Path(source)), Path(root)
    if line_hz is not None and not 0 < line_hz < math.inf:
        raise InputError(f"--line-hz is {line_hz:g}. Give the mains frequency, 50 or 60.")
    if root.exists() and not (root / DESCRIPTION).is_file() and (not root.is_dir() or any(root.iterdir())):
        raise InputError(f'"{root}" is neither empty nor a BIDS dataset. Give --out a new folder.')
    spellings = {name: label(name) for name in {session.config.session.participant for session in sessions}}
    for name, short in spellings.items():
        if twins := [
            other for other in spellings if other != name and spellings[other].lower() == short.lower()
        ]:
            raise InputError(
                f'The participants "{name}" and "{twins[0]}" would both be sub-{short}. Export them apart.'
            )
    targets = [bids_path(session, root) for session in sessions]
    done = _already_there(sessions, [target.directory.parent for target in targets])
    for session, target in zip(sessions, targets, strict=True):
        if not (folder := target.directory.parent).exists():
            with _undone_on_failure(folder):
                write_bids(session, target, line_hz)
            done.append(Exported(session.folder, folder, _notes(session)))
    return done


def _sessions(source: Path) -> list[Session]:
    """All are read and checked before anything is written."""
    folders = [source] if is_session(source) else list(session_folders(source)) or [source]
    sessions = [read_session(folder) for folder in folders]
    for session in sessions:
        if not session.n_samples:
            raise InputError(f'"{session.folder}" holds no EEG, so there is nothing to export. Leave it out.')
        marks_of(session)
        started(session)
    return sessions


def _already_there(sessions: Sequence[Session], paths: Sequence[Path]) -> list[Exported]:
    """Lets a growing study be exported again, but refuses a call that would write nothing."""
    taken: dict[str, Session] = {}
    for session, path in zip(sessions, paths, strict=True):
        if (other := taken.setdefault(str(path).lower(), session)) is not session:
            raise InputError(
                f'"{other.folder}" and "{session.folder}" would both become "{path}". Rename one folder.'
            )
    there = [
        Exported(s.folder, path, [], False) for s, path in zip(sessions, paths, strict=True) if path.exists()
    ]
    if len(there) == len(paths):
        raise InputError(
            f'"{paths[0]}" exists, and an export overwrites nothing. Remove it, or give another --out.'
        )
    return there


@contextmanager
def _undone_on_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        elif path.exists():
            path.unlink()
        if isinstance(error, OSError):
            raise InputError(
                f'Cannot write to "{path.parent}": {error.strerror}. Free some space, or give another --out.'
            ) from None
        raise


def _notes(session: Session) -> list[str]:
    notes = list(session.warnings)
    if session.condition is None:
        notes.append(
            "It is blinded, so its condition is not stated. The EEG still shows any pulse's artefact."
        )
    if any(
        kind == "eeg" and unit is None
        for kind, unit in zip(channel_types(session.stream), session.units, strict=True)
    ):
        notes.append("The unit of its EEG is unknown. Check the scale before you use the values.")
    return notes
