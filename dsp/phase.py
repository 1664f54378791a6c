"""The phase that predictions are scored against. It looks ahead, so it is known only afterwards."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

TRUE_BAND_HZ = (0.5, 1.2)
WIDE_BAND_HZ = (0.4, 2.5)


def true_phase_deg(x: NDArray[np.float64], sfreq: float) -> NDArray[np.float64]:
    """Phase of the 0.5-1.2 Hz wave in [-180, 180): 0° at the rising zero crossing, 90° at the peak."""
    return _phase_deg(x, sfreq, TRUE_BAND_HZ)


def wide_phase_deg(x: NDArray[np.float64], sfreq: float) -> NDArray[np.float64]:
    """Phase of the 0.4-2.5 Hz wave, which exposes a predictor that only follows the narrow filter's ringing."""
    return _phase_deg(x, sfreq, WIDE_BAND_HZ)


def _phase_deg(x: NDArray[np.float64], sfreq: float, band_hz: tuple[float, float]) -> NDArray[np.float64]:
    n_samples = len(x)
    if n_samples == 0:
        return np.empty(0)
    sos = signal.butter(2, band_hz, "bandpass", fs=sfreq, output="sos")
    wave = signal.sosfiltfilt(sos, np.asarray(x, dtype=np.float64), padlen=min(n_samples - 1, int(3 * sfreq)))
    analytic = signal.hilbert(wave, fft.next_fast_len(n_samples))[:n_samples]
    phase: NDArray[np.float64] = (np.degrees(np.angle(analytic)) + 270.0) % 360.0 - 180.0
    return phase
