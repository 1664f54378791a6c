"""What happens when: the background of each stage, with events laid over it and written down."""

from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from simulators.sleeper.background import BLOCK, BLOCK_S, RATE, Background
from simulators.sleeper.montage import N_SOURCES
from simulators.sleeper.stages import Stages
from simulators.sleeper.waves import HEARTBEAT, Shape, Waves

PER_MINUTE = {
    "W": {"blink": 14.0, "eye_movement": 12.0},
    "N1": {"slow_eye_movement": 5.0, "vertex_wave": 1.5},
    "N2": {"spindle": 5.0, "k_complex": 1.8},
    "N3": {"spindle": 1.5},
    "R": {"eye_movement": 30.0, "sawtooth": 2.0},
}
AROUSALS_PER_HOUR = {"W": 0.0, "N1": 20.0, "N2": 10.0, "N3": 3.0, "R": 10.0}
UNDISTURBED_S = 120.0  # no arousal is drawn this early, so that a short demonstration shows sleep
MAX_AROUSAL_S = 15.0  # anything longer is scored as wake

KINDS = (
    "slow_wave",
    "arousal",
    "movement",
    *dict.fromkeys(k for rates in PER_MINUTE.values() for k in rates),
)
_AHEAD = BLOCK + round((MAX_AROUSAL_S + 1) * RATE)


class SleepEvent(NamedTuple):
    """Something that the sleeper did, in seconds from the first sample and µV."""

    kind: str
    onset_s: float
    duration_s: float
    amplitude_uv: float
    """At the source: the trough of a slow wave or K-complex, the RMS of an arousal, otherwise the peak."""


class Brain:
    """Blocks of (N_SOURCES, BLOCK) µV, one after another."""

    def __init__(
        self, night: Stages, seed: int, top_hz: float, arousals: Sequence[tuple[float, float]] | None
    ) -> None:
        for onset_s, duration_s in arousals or ():
            if not (onset_s >= 0 and 1 <= duration_s <= MAX_AROUSAL_S):
                raise InputError(
                    f"An arousal at {onset_s} s that lasts {duration_s} s is not possible. Start it at 0 s "
                    f"or later and let it last 1 to {MAX_AROUSAL_S:g} s; for longer, add a stage W."
                )
        self._night = night
        self._rng = np.random.default_rng([seed, 1])
        self._waves = Waves(np.random.default_rng([seed, 2]), top_hz)
        self._background = Background(np.random.default_rng([seed, 3]), top_hz, night.stage_at(0))
        self._planned = None if arousals is None else sorted(arousals, reverse=True)
        self._ahead = np.zeros((N_SOURCES, _AHEAD))
        self._log = array("d")  # 32 bytes an event: under 1 MB a night
        self._start_s = self._next_wave_s = self._next_beat_s = self._train = 0.0
        self._aroused_s = (0.0, 0.0)
        self._is_phasic = False

    def next_block(self) -> NDArray[np.float64]:
        end_s = self._start_s + BLOCK_S
        self._add_arousals(end_s)
        self._add_slow_waves(end_s)
        self._add_scattered(end_s)
        while self._next_beat_s < end_s:
            self._draw(self._next_beat_s, HEARTBEAT)
            self._next_beat_s += self._rng.uniform(0.95, 1.1)
        block = self._background.next_block(self._night.stage_at(end_s)) + self._ahead[:, :BLOCK]
        self._ahead[:, :-BLOCK] = self._ahead[:, BLOCK:]
        self._ahead[:, -BLOCK:] = 0
        self._start_s = end_s
        return block

    def events(self, until_s: float) -> list[SleepEvent]:
        rows = np.array(self._log).reshape(-1, 4).tolist()
        events = [SleepEvent(KINDS[int(kind)], *values) for kind, *values in rows if values[0] < until_s]
        return sorted(events, key=lambda event: event.onset_s)

    def _add_arousals(self, end_s: float) -> None:
        if self._planned is not None:
            while self._planned and self._planned[-1][0] < end_s:
                self._arouse(*self._planned.pop(), with_movement=False)
            return
        onset_s = self._rng.uniform(self._start_s, end_s)
        chance = AROUSALS_PER_HOUR[self._night.stage_at(onset_s)] * BLOCK_S / 3600
        if self._rng.random() < chance and onset_s > max(UNDISTURBED_S, self._aroused_s[1] + 10):
            self._arouse(onset_s, self._rng.uniform(3, 14), with_movement=self._rng.random() < 0.25)

    def _arouse(self, onset_s: float, duration_s: float, *, with_movement: bool) -> None:
        self._aroused_s = (onset_s, onset_s + duration_s)
        shape = self._waves.arousal(duration_s, with_movement=with_movement)
        self._add("movement" if with_movement else "arousal", onset_s, shape)

    def _add_slow_waves(self, end_s: float) -> None:
        """Short trains that wax and wane, with pauses between them. No two waves are alike."""
        while (onset_s := self._next_wave_s) < end_s:
            if self._night.stage_at(onset_s) != "N3" or self._is_aroused(onset_s):
                self._next_wave_s += 0.5
                continue
            self._train = 0.7 * self._train + 0.22 * self._rng.standard_normal()
            shape = self._waves.slow_wave(float(np.exp(self._train)))
            self._add("slow_wave", onset_s, shape)
            if self._rng.random() < 0.05:  # some spindles ride on the up-state
                self._add("spindle", onset_s + 0.35 * shape.duration_s, self._waves.spindle())
            pause_s = self._rng.exponential(1.0) if self._rng.random() < 0.35 else 0.0
            self._next_wave_s += shape.duration_s * self._rng.uniform(0.9, 1.2) + pause_s

    def _add_scattered(self, end_s: float) -> None:
        # REM sleep alternates between bursts of eye movements and longer stretches with none.
        if self._rng.random() < (0.3 if self._is_phasic else 0.1):
            self._is_phasic = not self._is_phasic
        for stage in dict.fromkeys(self._night.stage_at(time_s) for time_s in (self._start_s, end_s)):
            for kind, per_minute in PER_MINUTE[stage].items():
                if (stage, kind) == ("R", "eye_movement") and not self._is_phasic:
                    continue
                for _ in range(self._rng.poisson(per_minute * BLOCK_S / 60)):
                    onset_s = self._rng.uniform(self._start_s, end_s)
                    if self._night.stage_at(onset_s) == stage and not self._is_aroused(onset_s):
                        self._add(kind, onset_s, self._waves.by_kind[kind]())

    def _is_aroused(self, time_s: float) -> bool:
        return self._aroused_s[0] <= time_s < self._aroused_s[1]

    def _add(self, kind: str, onset_s: float, shape: Shape) -> None:
        self._log.extend((KINDS.index(kind), onset_s, shape.duration_s, shape.amplitude_uv))
        self._draw(onset_s, shape)

    def _draw(self, onset_s: float, shape: Shape) -> None:
        start = round((onset_s - self._start_s) * RATE)
        for row, wave in shape.rows.items():
            self._ahead[row, start : start + len(wave)] += wave
