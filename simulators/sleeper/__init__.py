"""A synthetic sleeper whose stages and events are known: an endless, seeded polysomnogram."""

from simulators.sleeper.brain import SleepEvent
from simulators.sleeper.montage import eeg_names
from simulators.sleeper.sleeper import Sleeper

__all__ = ["SleepEvent", "Sleeper", "eeg_names"]
