"""Keys that name other files. Their content is read into the config, so that a session stands on its own."""

import json
import os
from pathlib import Path
from typing import Any

from controller.blinding import read_allocation
from controller.config import SessionSettings
from controller.engine.course import new_protocol
from controller.errors import InputError
from controller.protocols.tag import CUED, Tag
from controller.protocols.titration import SHARE_OF_THRESHOLD, THRESHOLD, Titration
from controller.protocols.trials import TrialSettings
from controller.session import Session, read_session
from controller.text import read_text

PATH_KEYS = {
    "session": ("allocation",),
    "protocol": ("library", "tag_session", "titration"),
    "mqtt": ("ca_file",),
    "console": ("cert_file", "key_file"),
}
LIBRARY_FORMAT = 1

Table = dict[str, Any]


def anchor_paths(given: Table, folder: Path) -> None:
    """Make a config file's paths relative to that file."""
    for name, keys in PATH_KEYS.items():
        section = section_of(given, name)
        for key in keys:
            if isinstance(section.get(key), str):
                section[key] = str(folder.absolute() / os.path.expanduser(section[key]))  # noqa: PTH111 (this one leaves an unknown ~name alone)
    if {"library", "patterns"} <= section_of(given, "protocol").keys():
        raise InputError("protocol.library and protocol.patterns are both set. Remove one.")


def read_sources(given: Table) -> None:
    session, protocol = section_of(given, "session"), section_of(given, "protocol")
    participant = str(session.get("participant", SessionSettings().participant))
    if isinstance(path := session.get("allocation"), str) and "allocation_id" not in session:
        session["allocation"] = str(Path(path).resolve())
        session["allocation_id"] = read_allocation(Path(path)).id
    if isinstance(path := protocol.get("library"), str):
        protocol["patterns"] = read_library(Path(path))
    if isinstance(path := protocol.get("tag_session"), str):
        tagged = _own_session(Path(path), participant, "tag")
        _require_same_visit(tagged, session)
        protocol["patterns"] = _cued_patterns(tagged)
    if isinstance(path := protocol.get("titration"), str):
        protocol["montages"] = _titrated(_own_session(Path(path), participant, "titration"), protocol)


def read_library(path: Path) -> list[Table]:
    """Return the patterns of a file from `upstate stamps design`, without their unused electrodes."""
    try:
        library = json.loads(read_text(path, "pattern library"))
        if int(library.get("format", 1)) > LIBRARY_FORMAT:
            raise InputError(f'"{path}" is from a newer Upstate. Install that.')
        electrodes = library["electrodes"]
        if len(set(electrodes)) < len(electrodes):
            raise ValueError("an electrode is named twice")
        patterns = []
        for pattern in library["patterns"]:
            if len(pattern["currents_ma"]) != len(electrodes):
                raise ValueError(f"{pattern['name']} does not have one current for each electrode")
            used = {name: ma for name, ma in zip(electrodes, pattern["currents_ma"], strict=True) if ma != 0}
            patterns.append({"name": pattern["name"], "currents_ma": used})
        return patterns
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f'"{path}" is not a pattern library: {cause}. Make one with upstate stamps design.'
        ) from None


def _own_session(folder: Path, participant: str, kind: str) -> Session:
    session = read_session(folder)
    if session.config.protocol.kind != kind or session.info.mode != "live":
        raise InputError(f'"{folder}" is not a live {kind} session. Correct the path under [protocol].')
    if session.config.session.participant.casefold() != participant.casefold():
        raise InputError(
            f'"{folder}" belongs to {session.config.session.participant}, not to {participant}. '
            "Correct session.participant or the path."
        )
    return session


def _require_same_visit(tagged: Session, tonight: Table) -> None:
    """The other visit has the other condition, and a blinded operator could not notice the mix."""
    then = tagged.config.session
    if then.allocation_id and then.allocation_id == tonight.get("allocation_id"):
        visit = SessionSettings.model_validate(tonight).visit
        if visit != then.visit:
            raise InputError(
                f'"{tagged.folder}" is the tag session of visit {then.visit}, and this is visit {visit}. '
                "Correct session.visit or protocol.tag_session."
            )


def _cued_patterns(session: Session) -> list[Table]:
    tag = new_protocol(session.config, {})
    assert isinstance(tag, Tag)
    played = {event["pattern"] for event in session.of_type("stimulus")}
    cued = [one.pattern for one in tag.assignments if one.group == CUED and one.pattern.name in played]
    if not cued:
        raise InputError(
            f'No episode of the cued half was tagged in "{session.folder}". Run the tag session first.'
        )
    return [pattern.model_dump() for pattern in cued]


def _titrated(session: Session, protocol: Table) -> list[Table]:
    titration = new_protocol(session.config, {})
    assert isinstance(titration, Titration)
    seen = [
        event["text"].removeprefix(THRESHOLD)
        for event in session.of_type("marker")
        if event["text"].startswith(THRESHOLD)
    ]
    thresholds = [titration.bursts[name] for name in seen if name in titration.bursts]
    montages = []
    for montage in TrialSettings.model_validate(protocol).montages:
        # By electrodes, so that a threshold never moves to another montage of the same name.
        found = [burst.total_ma for burst in thresholds if burst.electrodes == montage.electrodes]
        if not found:
            raise InputError(
                f'"{session.folder}" has no threshold for the montage "{montage.name}". Titrate it again, '
                "or remove protocol.titration and set each current_ma."
            )
        montages.append(montage.model_dump() | {"current_ma": round(SHARE_OF_THRESHOLD * min(found), 6)})
    return montages


def section_of(given: Table, name: str) -> Table:
    """Return the section, with its keys in lower case where no two then collide."""
    section = next((value for key, value in given.items() if key.lower() == name), None)
    if not isinstance(section, dict):
        return {}
    for key in list(section):
        if key.lower() not in section:
            section[key.lower()] = section.pop(key)
    return section
