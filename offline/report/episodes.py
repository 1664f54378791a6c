"""A tag session's episodes, and the condition of each for the memory test's table."""

from typing import Any

from controller.engine.course import new_protocol
from controller.protocols.tag import Tag
from offline.report.night import ScoredNight


def episodes(night: ScoredNight) -> list[dict[str, Any]] | None:
    """None for any other protocol."""
    if night.session.config.protocol.kind != "tag":
        return None
    protocol = new_protocol(night.session.config, {})
    assert isinstance(protocol, Tag)
    played, arm = {stimulus.get("pattern") for stimulus in night.stimuli}, night.session.condition
    return [
        {
            "episode": episode,
            "pattern": pattern.name,
            "group": group,
            "tagged": pattern.name in played,
            # A sham visit has groups too, but no current to tell them apart.
            "condition": arm if arm != "active" else group if pattern.name in played else "untagged",
        }
        for episode, pattern, group in protocol.assignments
    ]
