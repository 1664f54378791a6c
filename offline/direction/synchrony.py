"""Phase synchronisation across trials, before and after the stimulus."""

from dataclasses import dataclass

import numpy as np
from mne.time_frequency import morlet

from offline.arrays import Floats
from offline.direction.pairs import Pair

FREQS_HZ = np.geomspace(1, 45, 23)
BANDS_HZ = {"delta": (1, 3), "theta": (4, 8), "alpha": (9, 12), "beta": (13, 25), "gamma": (26, 45)}
_TIMES = np.arange(-20, 100) / 100 + 0.005
_N_CYCLES = 5.0


@dataclass(frozen=True)
class Synchrony:
    """The phase-locking value, 0 to 1, at each of `freqs_hz`. NaN where the epochs lack the time or the wave."""

    baseline: Floats
    """From -0.2 to 0 s."""
    poststimulus: Floats
    """From 0 to 1 s."""

    @property
    def freqs_hz(self) -> Floats:
        return FREQS_HZ.copy()

    def bands(self) -> Floats:
        """The means from delta to gamma, shaped (5, 2), baseline first. Frequencies count to the nearest Hz."""
        both = np.ma.masked_invalid([self.baseline, self.poststimulus])
        nearest = np.round(FREQS_HZ)
        means = [
            both[:, (nearest >= low) & (nearest <= high)].mean(axis=1) for low, high in BANDS_HZ.values()
        ]
        return np.array([mean.filled(np.nan) for mean in means])


def phase_synchrony(pair: Pair) -> Synchrony:
    """One minus the circular variance of the two channels' phase difference, from 5-cycle Morlet wavelets."""
    values = np.full((2, len(FREQS_HZ)), np.nan)
    times = _TIMES[(pair.tmin <= _TIMES) & (pair.times[-1] >= _TIMES)]
    n_times = pair.data.shape[-1]
    data = (pair.data - pair.data.mean(axis=-1, keepdims=True)).reshape(-1, n_times)
    lags = pair.samples(times) - np.arange(n_times)[:, None]
    for index, freq in enumerate(FREQS_HZ):
        if not 3 * pair.sfreq / n_times <= freq <= 0.4 * pair.sfreq:
            continue
        # MNE's transform refuses wavelets longer than the epoch, as the paper's lowest are.
        wavelet = np.pad(morlet(pair.sfreq, freq, _N_CYCLES, zero_mean=True), 1)
        kernel = wavelet.take(lags + len(wavelet) // 2, mode="clip")
        phases = np.arctan2(data @ kernel.imag.copy(), data @ kernel.real.copy())
        locking = np.abs(np.exp(1j * (phases[::2] - phases[1::2])).mean(axis=0))
        for row, period in enumerate((times < 0, times > 0)):
            if period.any():
                values[row, index] = locking[period].mean()
    return Synchrony(values[0], values[1])
