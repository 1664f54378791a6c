"""The 10-10 sites on a sphere, and on a map of the head seen from above."""

from functools import cache

import mne
import numpy as np
from matplotlib.axes import Axes

from offline.arrays import Floats
from offline.drawing import SOFT

HEAD_RADIUS_M = 0.09


def site_positions() -> dict[str, Floats]:
    """In metres: right, front, up."""
    montage = mne.channels.make_standard_montage("easycap-M1", head_size=HEAD_RADIUS_M)
    return dict(montage.get_positions()["ch_pos"])


@cache
def map_places() -> dict[str, complex]:
    """By name in lower case: right + 1j × front, with the ring Fpz-T7-Oz at radius 1."""
    return {
        name.casefold(): np.arctan2(np.hypot(x, y), z) / (np.pi / 2) * np.exp(1j * np.arctan2(y, x))
        for name, (x, y, z) in site_positions().items()
    }


def draw_head(axes: Axes, radius: float) -> None:
    outline = radius * np.exp(1j * np.linspace(0, 2 * np.pi, 90))
    nose = radius * np.array([-0.1 + 1j, 1.1j, 0.1 + 1j])
    for line in (outline, nose):
        axes.plot(line.real, line.imag, color=SOFT, linewidth=0.8)
