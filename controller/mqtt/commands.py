"""Deciding what a message on the command topic may do."""

import hmac
import secrets
from typing import Any

from controller.events import Commanded, Event, StateChanged
from controller.live.hub import Hub
from controller.live.remote import Remote
from controller.mqtt.broker import COMMANDS, sign

CHALLENGE_S = 15.0
REPEAT_S = 60.0
MAX_ID_CHARS = 100


class Commands:
    """Without a `secret`, nothing can arm."""

    def __init__(self, hub: Hub, prefix: str, secret: str | None, password: str | None) -> None:
        self._prefix, self._secret, self._now = prefix, secret, hub.clock.now
        self._remote = Remote(hub, "mqtt", [secret or "", password or ""])
        self._challenges: tuple[str, ...] = ()
        self._issued = 0.0
        self._stale = True
        # These hold accepted notes only, which are rationed.
        self._ids: set[str] = set()
        self._noted: dict[int, float] = {}

    def notice(self, event: Event) -> None:
        """An arm that was signed before a pause or a fault must not undo it. Any thread may call this."""
        if isinstance(event, StateChanged) or (isinstance(event, Commanded) and event.command == "pause"):
            self._stale = True

    def challenge(self) -> str | None:
        """Return what an arm must sign now. The one before it stays valid, unless the state has changed."""
        if self._secret is None:
            return None
        age_s = self._now() - self._issued
        if self._stale or age_s > CHALLENGE_S:
            kept = () if self._stale or age_s > 2 * CHALLENGE_S else self._challenges[:1]
            self._stale, self._issued = False, self._now()
            self._challenges = (secrets.token_hex(16), *kept)
        return self._challenges[0]

    def obey(self, values: dict[str, Any] | None, retained: bool) -> dict[str, Any]:
        """Carry out the command if it may be, and return the acknowledgement."""
        values = values or {}
        given, identifier = values.get("command"), values.get("id")
        name = given.strip().lower() if isinstance(given, str) else None
        if type(identifier) not in (str, int) or len(str(identifier)) > MAX_ID_CHARS:
            identifier = None
        refused: str | None
        if name not in COMMANDS:
            name, refused = None, f'Send a JSON object whose "command" is one of: {", ".join(COMMANDS)}.'
        elif retained:
            refused = "A retained command is ignored. Clear it, and publish without the retain flag."
        elif name == "pause" or name == "stop":
            self._stale = True
            refused = self._remote.command("pause" if name == "pause" else "stop")
        elif name == "note":
            refused = self._note(values.get("text"), None if identifier is None else str(identifier))
        else:
            refused = self._unsigned(name, values) or self._remote.command(
                "arm" if name == "arm" else "resume"
            )
        return {"command": name, "id": identifier, "ok": refused is None, "refused": refused}

    def _note(self, text: object, identifier: str | None) -> str | None:
        key = hash(text) if isinstance(text, str) else 0
        if identifier is None:
            if key in self._noted and self._now() - self._noted[key] < REPEAT_S:
                return 'This note was just taken. To repeat it, give it an "id".'
        elif identifier in self._ids:
            return 'A note with this "id" was already taken.'
        if refused := self._remote.command("note", text):
            return refused
        self._noted[key] = self._now()
        if identifier is not None:
            self._ids.add(identifier)
        return None

    def _unsigned(self, name: str, values: dict[str, Any]) -> str | None:
        if self._secret is None:
            return "This bed takes no arm or resume over MQTT. Use its console, or set mqtt.allow_arm."
        self.challenge()
        challenge, signature = values.get("challenge"), values.get("signature")
        if not isinstance(signature, str):
            return 'Arm and resume need a "challenge" and a "signature". Use upstate send.'
        if challenge not in self._challenges:
            return "The challenge is used or out of date. Look at the bed's state, then send again."
        expected = sign(self._secret, self._prefix, name, str(challenge))
        if not hmac.compare_digest(expected.encode(), signature.encode(errors="replace")):
            return "The signature is wrong. Check UPSTATE_MQTT_SECRET."
        self._stale = True
        return None
