"""Finding a study's nights, and analysing each of them once."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

from controller.errors import InputError
from controller.protocols import PROTOCOLS
from controller.session import is_session, layout, read_session
from offline.sessions import session_folders
from offline.sleep import NightResult, NightSettings, analyze_night, open_night
from offline.sleep.columns import find_columns
from offline.sleep.result import write_files
from offline.sleep.settings import parse_channels, parse_components
from offline.sleep.source import require_unblinded
from offline.study.names import condition_key
from offline.study.workers import Workers
from offline.tables import parse_number, read_table

LIST = "nights.csv"
CONDITIONS = ("active", "sham")

_COLUMNS = {
    "recording": ("recording", "session", "folder", "file", "path"),
    "participant": ("participant", "participant_id", "subject"),
} | {
    name: (name,)
    for name in ("condition", "events", "event_type", "unit", "sfreq", "exclude", "bad_channels")
}


@dataclass(frozen=True)
class StudyNight:
    """A night of the study. In the end it has a `result` or a `problem`."""

    name: str
    path: Path
    participant: str = ""
    condition: str = ""
    events: Path | None = None
    event_type: str | None = None
    unit: str | None = None
    sfreq: float | None = None
    exclude: tuple[int, ...] | None = None
    bad_channels: tuple[str, ...] = ()
    result: NightResult | None = None
    problem: str = ""
    cached: bool = False


def find_nights(folder: Path) -> list[StudyNight]:
    """The nights that FOLDER/nights.csv lists, or else every session under the folder."""
    if not folder.is_dir():
        raise InputError(f'"{folder}" is not a folder. Give the folder that holds the study\'s sessions.')
    if is_session(folder):
        raise InputError(
            f'"{folder}" is one session. Use upstate analyze session, or give the folder above it.'
        )
    if (folder / LIST).exists():
        nights = list(_listed(folder))
    else:
        nights = [
            StudyNight(path.relative_to(folder).as_posix(), path.resolve())
            for path in session_folders(folder)
        ]
    if not nights:
        raise InputError(
            f'"{folder}" holds no session folder. For other recordings, list them in {LIST} there, '
            "with the columns recording, events, participant and condition."
        )
    return [_identify(night) for night in nights]


def _listed(folder: Path) -> Iterator[StudyNight]:
    table = read_table(folder / LIST, "list of nights")
    columns, rows = find_columns(table, _COLUMNS, ("recording",))
    seen = set()
    for row in rows:
        cells = {name: row.cell(columns[name]) if name in columns else "" for name in _COLUMNS}
        path, events = (
            (folder / cells[name].replace("\\", "/")).resolve() if cells[name] else None
            for name in ("recording", "events")
        )
        if path is None or (path, events, cells["event_type"]) in seen:
            raise table.error(row, "the recording is empty, or was listed before. Give each night one row.")
        seen.add((path, events, cells["event_type"]))
        if cells["condition"] and condition_key(cells["condition"]) not in CONDITIONS:
            raise table.error(row, f'the condition is "{cells["condition"][:40]}". Write active or sham.')
        try:
            exclude = parse_components(cells["exclude"]) if cells["exclude"] else None
        except InputError as error:
            raise table.error(row, str(error)) from None
        if cells["sfreq"] and parse_number(cells["sfreq"]) is None:
            raise table.error(row, f'the sfreq "{cells["sfreq"][:40]}" is not a number. Give it in Hz.')
        yield StudyNight(
            cells["recording"],
            path,
            cells["participant"],
            condition_key(cells["condition"]),
            events,
            cells["event_type"] or None,
            cells["unit"] or None,
            parse_number(cells["sfreq"]),
            exclude,
            parse_channels(cells["bad_channels"]),
        )


def _identify(night: StudyNight) -> StudyNight:
    """Take the participant and condition from the session, where the list gives none."""
    if not night.path.exists():
        return replace(night, problem=f"It does not exist. Correct its path in {LIST}.")
    if not night.path.is_dir():
        known = night.participant and night.condition
        return night if known else replace(night, problem=f"Give its participant and condition in {LIST}.")
    try:
        session = read_session(night.path)
        night = replace(night, participant=night.participant or session.config.session.participant)
        require_unblinded(session)
    except (InputError, OSError) as error:
        return replace(night, problem=str(error))
    if night.condition not in ("", session.condition):
        return replace(
            night, problem=f"It was {session.condition}, but {LIST} says {night.condition}. Correct that."
        )
    night = replace(night, condition=str(session.condition))
    if not PROTOCOLS[kind := session.config.protocol.kind].closed_loop:
        return replace(night, problem=f'Its protocol, "{kind}", is not one for sleep.')
    return night


def analyze_nights(
    nights: list[StudyNight], settings: NightSettings, cache: Path, workers: Workers
) -> list[StudyNight]:
    """Give every night its result or its problem. Each result is in `cache` as soon as it is there."""
    write_files(cache, {})
    nights, files = list(nights), [cache / f"{_fingerprint(night, settings)}.json" for night in nights]
    due = []
    for index, night in enumerate(nights):
        if not night.problem:
            try:
                result = NightResult.from_json(files[index].read_text("utf-8"))
                nights[index] = replace(night, result=result, cached=True)
            except (OSError, ValueError, TypeError, AttributeError):
                due.append(index)
    done = len(nights) - len(due)
    workers.progress("Nights", done, len(nights))
    for place, outcome in workers.each(partial(_analyze, settings), [nights[index] for index in due]):
        index = due[place]
        if isinstance(outcome, Exception):
            nights[index] = replace(nights[index], problem=str(outcome))
        else:
            write_files(cache, {files[index].name: outcome})
            nights[index] = replace(nights[index], result=NightResult.from_json(outcome))
        done += 1
        workers.progress("Nights", done, len(nights))
    return nights


def _analyze(settings: NightSettings, night: StudyNight) -> str:
    """The result travels as text, so a cached night and a fresh one are the same to the last digit."""
    opened = open_night(
        night.path, night.events, event_type=night.event_type, unit=night.unit, sfreq=night.sfreq
    )
    bad_channels = (*settings.bad_channels, *night.bad_channels)
    exclude = settings.exclude if night.exclude is None else night.exclude
    own = replace(settings, exclude=exclude if settings.ica else None, bad_channels=bad_channels)
    return analyze_night(replace(opened, name=night.name), own).to_json()


def _fingerprint(night: StudyNight, settings: NightSettings) -> str:
    """Changes with the night's files, its row in the list, the settings and the software."""
    files = [night.path / name for name in (layout.INFO, layout.EEG_DATA, layout.EVENTS)]
    if night.path.is_file():  # some formats keep their samples in a sibling
        files = sorted(path for path in night.path.parent.iterdir() if path.stem == night.path.stem)
    stats = [path.stat() for path in (*files, night.events) if path is not None and os.path.isfile(path)]  # noqa: PTH113
    facts = (version("upstate"), night, settings, [(stat.st_size, stat.st_mtime_ns) for stat in stats])
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:32]
