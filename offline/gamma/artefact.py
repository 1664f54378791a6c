"""Removing the tACS artefact at its frequency and every harmonic."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg, signal

from offline.arrays import Floats

_PADDED_S = 5.0
_HALF_WIDTH_HZ = 1.0


def subtract_harmonics(data: NDArray[Any], sfreq: float, frequency_hz: float) -> Floats:
    """Fit and subtract a trend, and at each harmonic a sine whose size and phase may drift steadily."""
    basis = _basis(data.shape[-1], sfreq, frequency_hz)
    rows = data.reshape(-1, data.shape[-1]).astype(np.float64)
    return np.asarray((rows - rows @ basis @ basis.T).reshape(data.shape))


def interpolate_spectrum(data: NDArray[Any], sfreq: float, frequency_hz: float) -> Floats:
    """Within 1 Hz of each harmonic, bridge the magnitudes with a straight line and keep the phases."""
    n_fft = max(round(_PADDED_S * sfreq), data.shape[-1])
    spectrum = fft.rfft(signal.detrend(data), n_fft)
    freqs = fft.rfftfreq(n_fft, 1 / sfreq)
    nearest_hz = np.maximum(np.round(freqs / frequency_hz), 1) * frequency_hz
    is_hit = np.abs(freqs - nearest_hz) <= _HALF_WIDTH_HZ + 1e-9
    hit, spared = np.flatnonzero(is_hit), np.flatnonzero(~is_hit)
    place = np.interp(hit, spared, np.arange(len(spared)))
    below, above, share = spared[np.floor(place).astype(int)], spared[np.ceil(place).astype(int)], place % 1
    bridged = (1 - share) * np.abs(spectrum[..., below]) + share * np.abs(spectrum[..., above])
    spectrum[..., hit] *= bridged / np.maximum(np.abs(spectrum[..., hit]), 1e-150)
    return np.asarray(fft.irfft(spectrum, n_fft)[..., : data.shape[-1]])


@lru_cache(maxsize=8)
def _basis(n_times: int, sfreq: float, frequency_hz: float) -> Floats:
    orders = np.arange(math.floor(sfreq / 2 / frequency_hz) + 1)
    angles = np.outer(np.arange(n_times), 2 * np.pi * frequency_hz / sfreq * orders)
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    return np.asarray(linalg.orth(np.hstack([waves, waves * np.linspace(-1, 1, n_times)[:, None]]), 1e-8))
