"""Commands from the network, rationed so that a flood cannot fill the log."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable

from controller.engine.inputs import CommandName
from controller.engine.states import State
from controller.live.hub import Hub

COMMAND_BURST = 20
COMMAND_EVERY_S = 10.0


class Ration:
    """Allows `burst` at once, and then one in every `every_s`."""

    def __init__(self, now: Callable[[], float], burst: int, every_s: float) -> None:
        self._now, self._every_s, self._ahead_s = now, every_s, (burst - 0.5) * every_s
        self._paid_until = -math.inf

    def take(self) -> bool:
        now = self._now()
        if self._paid_until - now > self._ahead_s:
            return False
        self._paid_until = max(self._paid_until, now) + self._every_s
        return True


class Remote:
    """Passes one source's commands to the hub. The hub logs each, so a flood must end here."""

    def __init__(self, hub: Hub, source: str, secrets: Iterable[str] = ()) -> None:
        self._hub, self._source = hub, source
        self._secrets = [secret for secret in secrets if secret]
        # One for each command, so that a flood of notes does not lock out the others.
        self._rations: defaultdict[str, Ration] = defaultdict(
            lambda: Ration(hub.clock.now, COMMAND_BURST, COMMAND_EVERY_S)
        )

    def command(self, name: CommandName, text: object = None) -> str | None:
        """Return why the command was refused, or None. Pause and stop are never refused."""
        if name in ("pause", "stop"):
            if name == "stop" or self._hub.engine.state is State.ARMED or self._rations[name].take():
                self._hub.command(name, self._source)
            return None
        note = None
        if name == "note":
            if not isinstance(text, str) or not text.strip():
                return "A note needs some text."
            if any(secret in text for secret in self._secrets):
                return "The note holds a password or token, and would be saved. Leave that out."
            # One line of valid Unicode, so that it cannot pass for further lines of a log.
            note = " ".join(text.encode(errors="replace").decode().split())
        if not self._rations[name].take():
            return f"Too many commands. Try again in {COMMAND_EVERY_S:g} s."
        return self._hub.command(name, self._source, note)
