"""The half of a driver that runs inside the watchdog."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from drivers.settings import Settings
from drivers.stimulator import DeviceStatus
from drivers.stimulus import Stimulus


class Link(ABC):
    """The calls to one device. They may block. After an error the watchdog disconnects and connects again."""

    poll_s: ClassVar[float] = 0.1
    """The wait between two calls of `poll`."""
    retry_s: ClassVar[float] = 0.1
    """The wait between attempts to reconnect."""
    settings: Settings

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def connect(self, stimuli: Sequence[Stimulus]) -> None:
        """Reach the device and bring its output to zero, whatever it was left at."""

    def prepare(self, stimulus: Stimulus) -> None:  # noqa: B027
        """Get ready, without any current. Called only at zero, and always before `start`."""

    @abstractmethod
    def start(self, stimulus: Stimulus) -> bool:
        """Begin. Return whether the device ends the stimulus by itself; if not, `ramp_down` follows in time."""

    @abstractmethod
    def ramp_down(self, ramp_s: float) -> None:
        """Begin a ramp from the present current to zero."""

    def rest(self) -> None:  # noqa: B027
        """Called once a stimulus should be over, to make sure of it."""

    @abstractmethod
    def poll(self) -> DeviceStatus:
        """Ask the device how it is. Raise `DeviceError` if it cannot be reached."""

    @abstractmethod
    def disconnect(self) -> None:
        """Let go of the connection, in whatever state it is."""

    def close(self) -> None:
        """Let go for good."""
        self.disconnect()
