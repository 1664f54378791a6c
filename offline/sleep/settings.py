"""What a night's analysis can be told, and the constants of Hubbard et al. 2021."""

import math
import re
from dataclasses import dataclass

from controller.errors import InputError

SFREQ = 250
PASSBAND_HZ = (0.1, 70.0)
WINDOW_S = 4.0
PRE_START_S = -6.4  # from the onset
POST_START_S = 3.0  # from the offset
WINDOWS = ("pre", "post")
BANDS_HZ = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 12.0),
    "spindle": (12.0, 15.0),
    "beta": (16.0, 30.0),
    "gamma": (40.0, 50.0),
}
MIN_TRIALS = 5
MIN_CHANNELS = 4


@dataclass(frozen=True, kw_only=True)
class NightSettings:
    """How a night is cleaned, and how its graphs are drawn. The defaults are the commands'."""

    reject_uv: float = 500.0
    """A window is rejected if a channel spans more µV than this, after ICA."""
    ica: bool = True
    exclude: tuple[int, ...] | None = None
    """The ICA components to remove, numbered from 1, instead of those that follow the EOG or ECG."""
    bad_channels: tuple[str, ...] = ()
    edge_density: float = 0.3
    """The share of pairs that are edges, over the pre and post graphs together."""
    edge_threshold: float | None = None
    """A fixed imaginary coherence above which a pair is an edge, instead of `edge_density`."""
    weighted: bool = False
    """Whether an edge keeps its coherence as a weight."""

    def __post_init__(self) -> None:
        if not 0 < self.reject_uv < math.inf:
            raise InputError(f"--reject-uv is {self.reject_uv:g}. Give microvolts above 0, such as 500.")
        for name, value in (("density", self.edge_density), ("threshold", self.edge_threshold)):
            if value is not None and not 0 < value < 1:
                raise InputError(f"--edge-{name} is {value:g}. Give a number between 0 and 1.")
        if self.exclude and not self.ica:
            raise InputError("--exclude names ICA components, and --no-ica skips ICA. Leave one of them out.")


def parse_components(text: str) -> tuple[int, ...]:
    """Read "2, 5" or "none"."""
    words = [] if text.strip().casefold() == "none" else re.split(r"[\s,;]+", text.strip())
    if not all(re.fullmatch(r"[0-9]{1,4}", word) for word in words):
        raise InputError(
            f'"{text[:40]}" is no list of ICA components. Give numbers such as "2 5", or "none".'
        )
    return tuple(map(int, words))
