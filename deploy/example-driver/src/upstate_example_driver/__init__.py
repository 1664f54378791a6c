"""A driver for an imaginary one-channel DC source on a serial port.

The source answers each line with `OK`. `PULSE <µA> <ramp ms> <duration ms>` plays a trapezoid, `OFF <ramp ms>`
ramps to zero, and `PING` does nothing.
"""

import time
from collections.abc import Sequence

import serial
from pydantic import Field

from drivers import Capabilities, DeviceError, DeviceStatus, Stimulus, UnsupportedError
from drivers.watchdog import Guarded, GuardedSettings, Link


class SourceSettings(GuardedSettings):
    port: str = "COM3"
    """The source's serial port."""
    electrodes: list[str] = Field(["F3", "M1"], min_length=2, max_length=2)
    """Those on the red and the black lead."""


class SourceLink(Link):
    """Runs in the watchdog process, where a call may take its time."""

    settings: SourceSettings
    _port: serial.SerialBase | None = None

    def connect(self, stimuli: Sequence[Stimulus]) -> None:
        try:
            self._port = serial.serial_for_url(
                self.settings.port, 115_200, timeout=1, write_timeout=1, exclusive=True
            )
        except (OSError, ValueError) as error:
            raise DeviceError(f"{error}. Plug the source in, or correct stimulator.port.") from None
        self.ramp_down(0.1)
        time.sleep(0.1)

    def start(self, stimulus: Stimulus) -> bool:
        ma = stimulus.currents_ma[stimulus.electrodes.index(self.settings.electrodes[0])]
        self._ask(f"PULSE {ma * 1000:.0f} {stimulus.ramp_s * 1000:.0f} {stimulus.duration_s * 1000:.0f}")
        return True

    def ramp_down(self, ramp_s: float) -> None:
        self._ask(f"OFF {ramp_s * 1000:.0f}")

    def poll(self) -> DeviceStatus:
        self._ask("PING")
        return DeviceStatus()

    def disconnect(self) -> None:
        if self._port:
            self._port.close()

    def _ask(self, line: str) -> None:
        assert self._port
        try:
            self._port.write(f"{line}\n".encode())
            answered = self._port.readline() == b"OK\n"
        except OSError:
            answered = False
        if not answered:
            raise DeviceError("The current source does not answer. Check its cable.")


class CurrentSource(Guarded):
    """An imaginary one-channel DC source, as an example."""

    link = SourceLink
    settings_model = SourceSettings
    settings: SourceSettings

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(
            channels=2,
            max_electrode_ma=1.5,
            max_frequency_hz=0.0,
            self_ending=True,
            prepare_s=self.settings.prepare_ms / 1000,
        )

    @property
    def resources(self) -> tuple[str, ...]:
        return (self.settings.port,)

    def check(self, stimulus: Stimulus) -> None:
        super().check(stimulus)
        if set(stimulus.electrodes) != set(self.settings.electrodes):
            raise UnsupportedError(f"the source is wired to {' and '.join(self.settings.electrodes)}")
