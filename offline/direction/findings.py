"""A direction's result together with the trials that it came from, and their synchronisation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from offline.arrays import Floats
from offline.direction.analysis import DirectionResult
from offline.direction.latency import Latencies
from offline.direction.pairs import Pair
from offline.direction.synchrony import Synchrony, phase_synchrony


@dataclass(frozen=True)
class Findings:
    channels: tuple[str, str]
    conditions: Sequence[str]
    participants: Sequence[Sequence[Pair]]
    direction: DirectionResult
    latencies: Latencies | None = None

    @cached_property
    def synchrony(self) -> list[list[Synchrony]]:
        return [[phase_synchrony(pair) for pair in pairs] for pairs in self.participants]

    @cached_property
    def spectra(self) -> Floats:
        """The mean phase locking, shaped (conditions, baseline and poststimulus, frequencies)."""
        values = [[(one.baseline, one.poststimulus) for one in row] for row in self.synchrony]
        return np.asarray(np.mean(values, axis=0))
