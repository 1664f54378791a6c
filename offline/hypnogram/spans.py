"""A night's scoring, as spans of time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from offline.hypnogram.stages import UNSCORED


@dataclass(frozen=True)
class Hypnogram:
    """Sleep stages, with times in seconds from the first recorded sample. `read_hypnogram` makes one.

    `spans` are (onset_s, end_s, stage), in order, and leave out what is unscored. `warnings` are sentences
    that tell the user how the file was read.
    """

    spans: tuple[tuple[float, float, str], ...]
    warnings: tuple[str, ...] = ()

    def stage_at(self, times_s: ArrayLike) -> NDArray[np.str_]:
        """Return one of STAGES, or UNSCORED, for each time in seconds."""
        onsets_s, ends_s, stages = map(np.array, zip(*self.spans, strict=True))
        times_s = np.asarray(times_s, dtype=np.float64)
        index = np.searchsorted(onsets_s, times_s, side="right") - 1
        return np.where((index >= 0) & (times_s < ends_s[index]), stages[index], UNSCORED)

    def seconds_in(self, stage: str, start_s: float, stop_s: float) -> float:
        """Return how many of the seconds from `start_s` to `stop_s` are scored as `stage`, one of STAGES."""
        return sum(max(0.0, min(b, stop_s) - max(a, start_s)) for a, b, name in self.spans if name == stage)
