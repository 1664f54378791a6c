"""Finding the trials with blinks or jumps, and the channels that the artefact drove into the rail."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offline.arrays import Floats, Mask
from offline.filters import zero_phase
from offline.gamma.artefact import subtract_harmonics

BLINK_Z, JUMP_Z = 5.0, 25.0
_RAIL_SHARE = 0.02
_EDGE_S = 0.2


def is_broken(data: NDArray[Any]) -> Mask:
    """For each channel: missing samples, flat, or clipped. Clipping erases gamma at the current's peaks."""
    at_rail = (data == data.max(axis=-1, keepdims=True)) | (data == data.min(axis=-1, keepdims=True))
    stays = (at_rail[..., 1:] & at_rail[..., :-1]).mean(axis=-1)
    return np.asarray(~np.isfinite(data).all(axis=-1) | (stays > _RAIL_SHARE))


def blink_sizes(eyes: NDArray[Any], sfreq: float, frequency_hz: float | None) -> Floats:
    """The peak and the mean square of each eye channel from 1 to 15 Hz, shaped (2, channels)."""
    if frequency_hz:
        # Unlike the paper's eye tracker, an EOG picks up the current, and in this very band.
        eyes = subtract_harmonics(eyes, sfreq, frequency_hz)
    return _sizes(zero_phase(eyes, sfreq, (1, 15), 4, mirror_s=1.0), sfreq)


def jump_sizes(data: NDArray[Any], sfreq: float) -> Floats:
    """The same for the steps from sample to sample above 30 Hz."""
    return _sizes(np.diff(zero_phase(data, sfreq, 30, 4)), sfreq)


def outliers(sizes: Floats, conditions: Sequence[Hashable], limit_z: float) -> Mask:
    """The trials in which a channel passes `limit_z`. `sizes` is (trials, 2, channels).

    Each condition is its own yardstick, so that a larger artefact neither hides nor causes a rejection.
    """
    found = np.zeros(len(sizes), bool)
    for condition in set(conditions):
        own = np.array([one == condition for one in conditions])
        found[own] = (sizes[own, 0] > limit_z * np.sqrt(sizes[own, 1].mean(axis=0))).any(axis=1)
    return found


def _sizes(filtered: Floats, sfreq: float) -> Floats:
    edge = round(_EDGE_S * sfreq)  # where the filter rings
    inner = filtered[:, edge:-edge]
    return np.array([np.abs(inner).max(axis=-1), np.square(inner).mean(axis=-1)])
