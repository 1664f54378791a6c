"""Noticing that a config was not changed for the next visit. Blinded, nobody would see the same arm come twice."""

import json
from contextlib import suppress
from pathlib import Path

from controller.config import Config
from controller.session import layout


def repeated_visit(config: Config, folder: Path) -> str | None:
    """Say so if a session beside `folder` has this participant, visit and protocol."""
    about = config.session
    tonight = (about.allocation_id, about.participant.casefold(), about.visit, config.protocol.kind)
    for path in sorted(folder.parent.glob(f"*/{layout.INFO}")) if about.blinded else ():
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            info = json.loads(path.read_bytes())
            then, kind = info["config"]["session"], info["config"]["protocol"]["kind"]
            same = (then["allocation_id"], then["participant"].casefold(), then["visit"], kind) == tonight
            if same and info["mode"] == "live" and path.parent != folder:
                return (
                    f'"{path.parent}" is already a {kind} session of {about.participant}, visit {about.visit}. '
                    "Check session.participant and session.visit."
                )
    return None
