"""One bed on the broker. Whatever the broker does, the night hears no more of it than a warning."""

import asyncio
import secrets
from collections import defaultdict, deque
from typing import Any

import aiomqtt

from controller.config import Config
from controller.events import Event, StateChanged
from controller.live.hub import Hub
from controller.live.remote import Ration
from controller.live.shown import shown_event, shown_status, strict
from controller.mqtt.broker import FORMAT, Broker, decode, encode, end, read_secret, subscribe
from controller.mqtt.commands import Commands

POLL_S = 0.05
STATUS_S = 1.0
RETRY_S = (0.5, 1.0, 2.0, 5.0)
FAREWELL_S = 2.0
MAX_EVENTS = 1000


class Bed:
    """A viewer. Making one checks the settings, so that mistakes show before the night starts."""

    def __init__(self, config: Config) -> None:
        self._config, self._broker = config, Broker(config.mqtt)
        self._secret = read_secret() if config.mqtt.allow_arm else None

    async def __call__(self, hub: Hub) -> None:
        link = _Link(hub, self._config, self._broker, self._secret)
        hub.listeners.append(link.listen)
        task = asyncio.ensure_future(link.keep())
        try:
            await asyncio.shield(task)
        finally:
            link.closing = True
            if link.connected:
                await asyncio.wait([task], timeout=FAREWELL_S)
            await end(task)


class _Link:
    def __init__(self, hub: Hub, config: Config, broker: Broker, secret: str | None) -> None:
        self._hub, self._config, self._broker, self._prefix = hub, config, broker, config.mqtt.prefix
        self._commands = Commands(hub, self._prefix, secret, broker.password)
        self._run = secrets.token_hex(6)
        self._events: deque[tuple[Event, float]] = deque(maxlen=MAX_EVENTS)
        self._unconfirmed: dict[str, Any] | None = None
        self._acks: deque[dict[str, Any]] = deque(maxlen=200)
        # By kind, so that the answer to a stop is not lost among those to a flood.
        self._ack_rations: defaultdict[tuple[str | None, bool], Ration] = defaultdict(
            lambda: Ration(hub.clock.now, 20, 0.2)
        )
        self._warnings = Ration(hub.clock.now, 3, 600.0)
        self._changed = False
        self._failures = 0
        self.connected = self.closing = False

    def listen(self, event: Event, lsl_time: float) -> None:
        self._commands.notice(event)
        self._changed = self._changed or isinstance(event, StateChanged)
        if shown := shown_event(event, self._config):
            self._events.append((shown, lsl_time))

    async def keep(self) -> None:
        while not self.closing:
            try:
                await self._connect()
            except Exception as error:  # not only MqttError: what answers on that port may be anything
                if not self._failures and self._warnings.take():
                    self._hub.warn(
                        "mqtt", f"{self._broker.trouble(error)} The night goes on; Upstate keeps trying."
                    )
                await asyncio.sleep(RETRY_S[min(self._failures, len(RETRY_S) - 1)])
                self._failures += 1

    async def _connect(self) -> None:
        last_words = self._header(False) | {"participant": self._config.session.participant, "state": "lost"}
        will = aiomqtt.Will(f"{self._prefix}/status", encode(last_words), qos=1, retain=True)
        try:
            await self._broker.converse(self._speak, self._on_message, will)
        finally:
            self.connected = False

    async def _speak(self, client: aiomqtt.Client) -> None:
        self.connected = True
        await subscribe(client, f"{self._prefix}/command")
        loop, due = asyncio.get_running_loop(), 0.0
        while True:
            if self._changed or loop.time() >= due:
                self._changed, due = False, loop.time() + STATUS_S
                await self._publish_status(client)
                self._failures = 0
            busy = bool(self._acks or self._events or self._unconfirmed)
            if self._acks:
                await self._publish(client, "ack", self._acks.popleft())
            if self._events and self._unconfirmed is None:
                event, lsl_time = self._events.popleft()
                self._unconfirmed = event.as_dict(lsl_time)
            if self._unconfirmed:
                await self._publish(client, "events", self._unconfirmed)
                self._unconfirmed = None
            if not busy:
                if self.closing:
                    return await self._publish_status(client)
                await asyncio.sleep(POLL_S)

    def _header(self, online: bool) -> dict[str, Any]:
        return {"upstate": FORMAT, "run": self._run, "online": online}

    async def _publish_status(self, client: aiomqtt.Client) -> None:
        challenge = self._commands.challenge()
        status = self._header(not self.closing) | shown_status(self._hub, self._config)
        await self._publish(client, "status", status | {"challenge": challenge})

    async def _publish(self, client: aiomqtt.Client, topic: str, values: dict[str, Any]) -> None:
        payload = encode(strict(values))
        await client.publish(f"{self._prefix}/{topic}", payload, qos=1, retain=topic == "status")

    def _on_message(self, message: aiomqtt.Message) -> None:
        if not message.payload:
            return  # someone cleared a retained command
        ack = self._commands.obey(decode(message), message.retain)
        if self._ack_rations[ack["command"], ack["ok"]].take():
            (self._acks.appendleft if ack["command"] == "stop" else self._acks.append)(ack)
