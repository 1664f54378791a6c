"""The hypnogram: given by the caller, or drawn as a young adult's night."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from math import isfinite

import numpy as np

from controller.errors import InputError

STAGES = ("W", "N1", "N2", "N3", "R")

# Minutes of N3 and of REM sleep in five cycles of about 95 minutes: the first gives way to the second.
CYCLES_MIN = ((45, 10), (30, 18), (15, 24), (6, 28), (0, 30))


def draw_night(rng: np.random.Generator) -> list[tuple[str, float]]:
    """About eight hours in 30 s epochs, from lights off to a wake that goes on."""
    plan: list[tuple[str, float]] = [("W", 8), ("N1", 4)]
    for n3_min, rem_min in CYCLES_MIN:
        n2_min = 88 - n3_min - rem_min
        plan += [("N2", 0.55 * n2_min), ("N3", n3_min), ("N2", 0.15 * n2_min), ("W", 1), ("N1", 2)]
        plan += [("N2", 0.3 * n2_min), ("R", rem_min), ("W", 1.5), ("N1", 2)]
    return [
        (stage, 30.0 * max(1, round(2 * mins * rng.uniform(0.75, 1.25)))) for stage, mins in plan[:-1] if mins
    ]


class Stages:
    def __init__(self, stages: Sequence[tuple[str, float]]) -> None:
        if not stages:
            raise InputError(f"The sleeper has no stages. Give at least one of {', '.join(STAGES)}.")
        for stage, _ in stages:
            if stage not in STAGES:
                raise InputError(f'"{stage}" is not a sleep stage. Use one of {", ".join(STAGES)}.')
        for stage, duration_s in stages[:-1]:
            if not (isfinite(duration_s) and duration_s >= 0):
                raise InputError(f"Stage {stage} lasts {duration_s} s. Give a finite time of 0 s or more.")
        self._stages = [stage for stage, _ in stages]
        self._onsets_s = [0.0, *accumulate(float(duration_s) for _, duration_s in stages[:-1])]

    def stage_at(self, time_s: float) -> str:
        return self._stages[bisect_right(self._onsets_s, max(time_s, 0.0)) - 1]

    def until(self, end_s: float) -> list[tuple[float, float, str]]:
        """(onset_s, duration_s, stage) of everything before `end_s`."""
        ends_s = [min(onset_s, end_s) for onset_s in self._onsets_s[1:]] + [end_s]
        spans = zip(self._onsets_s, ends_s, self._stages, strict=True)
        return [(onset_s, stop_s - onset_s, stage) for onset_s, stop_s, stage in spans if stop_s > onset_s]
