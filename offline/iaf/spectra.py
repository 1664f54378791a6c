"""A recording's power in windows of 5 s, without the channels and windows that artefacts spoil."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import signal

from controller.errors import InputError
from controller.units import UV_PER_UNIT
from offline.arrays import Floats, Mask
from offline.recordings import Recording

WINDOW_S = 5
FREQS_HZ = np.arange(24 * WINDOW_S + 1) / WINDOW_S

_MIN_WINDOWS = 7  # 20 s, since they overlap by half
_ARTEFACT_RATIO = 5.0
_NOISY_CHANNEL_RATIO = 10.0


def between(low_hz: float, high_hz: float) -> Mask:
    return np.asarray(np.abs(FREQS_HZ - (low_hz + high_hz) / 2) < (high_hz - low_hz) / 2 + 0.01)


# Artefacts are judged apart from alpha, so that a strong burst of it never counts as one.
BACKGROUND = between(2, 5) | between(16, 24)


def window_spectra(recording: Recording, columns: list[int], units: Sequence[str | None]) -> Floats:
    """(windows, channels, FREQS_HZ), NaN where a channel is flat or missing. No window spans a gap."""
    about = recording.stream
    if about.sfreq < 50:
        raise InputError(
            f'"{about.name}" is sampled at {about.sfreq:g} Hz. Use a recording of 50 Hz or more.'
        )
    size = round(WINDOW_S * about.sfreq)
    to_uv = np.array([UV_PER_UNIT[unit or "uV"] for unit in units])
    spectra = []
    for begin, end in pairwise([0, *(index for index, _ in recording.gaps), recording.n_samples]):
        for start in range(begin, end - size + 1, size // 2):
            samples = recording.read(start, start + size)[:, columns] * to_uv
            samples[:, ~np.isfinite(samples).all(axis=0)] = 0
            _, power = signal.periodogram(samples.T, about.sfreq, "hann", detrend="linear")
            power[np.ptp(samples, axis=0) == 0] = np.nan
            spectra.append(power[:, : len(FREQS_HZ)].copy())
    _require_enough(len(spectra), recording, "unbroken")
    return np.array(spectra)


def usable_channels(power: Floats) -> Mask:
    # A channel that is out for half of the windows gets an infinite median.
    typical = np.median(np.nan_to_num(power[..., BACKGROUND].mean(axis=-1), nan=np.inf), axis=0)
    alive = np.isfinite(typical)
    if not alive.any():
        return np.asarray(alive)
    return np.asarray(typical <= _NOISY_CHANNEL_RATIO * np.quantile(typical[alive], 0.5, method="lower"))


def clean_windows(power: Floats, recording: Recording) -> Floats:
    """Average the channels' spectra, not their signals, which could cancel. Drop windows with artefacts."""
    mean = power.mean(axis=1)
    background = mean[:, BACKGROUND].mean(axis=1)
    typical = np.median(np.nan_to_num(background, nan=np.inf))
    clean = mean[background < _ARTEFACT_RATIO * typical]
    _require_enough(len(clean), recording, "clean")
    return np.asarray(clean)


def _require_enough(n_windows: int, recording: Recording, quality: str) -> None:
    if n_windows < _MIN_WINDOWS:
        about = recording.stream
        raise InputError(
            f'"{about.name}" lasts {recording.n_samples / about.sfreq:,.1f} s and has less than '
            f"{(_MIN_WINDOWS + 1) * WINDOW_S // 2} s of {quality} EEG. Record two minutes at rest."
        )
