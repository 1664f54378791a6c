"""Two channels' trials, from arrays, MNE epochs or an epochs file."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from offline.arrays import Floats, Mask
from offline.inputs import find_names
from offline.mne_files import read_epochs


@dataclass(frozen=True)
class Pair:
    """One participant's trials in one condition.

    `data` is shaped (trials, 2, times), A before B, in any unit. `sfreq` is in Hz, and `tmin` is the first
    sample's time in seconds.
    """

    data: Floats
    sfreq: float
    _: KW_ONLY
    tmin: float = 0.0

    def __post_init__(self) -> None:
        if self.data.ndim != 3 or self.data.shape[1] != 2 or not self.data.size:
            raise InputError(f"The trials have shape {self.data.shape}. Give (trials, 2, times).")
        if not _sound(self.data).all():
            raise InputError("Some trials are flat or have missing samples. Leave them out.")

    @property
    def times(self) -> Floats:
        return self.tmin + np.arange(self.data.shape[-1], dtype=np.float64) / self.sfreq

    def samples(self, times: Floats) -> NDArray[np.int64]:
        """The nearest sample to each time."""
        nearest = np.rint((times - self.tmin) * self.sfreq).astype(np.int64)
        return np.asarray(np.clip(nearest, 0, self.data.shape[-1] - 1))

    @classmethod
    def from_epochs(cls, epochs: Any, channels: tuple[str, str], *, name: str = "the epochs") -> "Pair":
        """Take two channels of `mne.Epochs`, without the trials in which one is flat or has missing samples."""
        picks = find_names(name, epochs.ch_names, channels, "--channels")
        data = np.real(epochs.get_data(picks=picks, verbose="error"))
        data = data[_sound(data)]
        if not len(data):
            raise InputError(
                f'"{name}" has no trial in which both "{channels[0]}" and "{channels[1]}" carry a signal. '
                "Give other channels."
            )
        return cls(data, float(epochs.info["sfreq"]), tmin=float(epochs.times[0]))


def read_pairs(
    path: Path, channels: tuple[str, str], conditions: Sequence[str] = ()
) -> tuple[list[Pair], list[str]]:
    """Return one `Pair` for each condition, or one of all trials, and the warnings."""
    epochs = read_epochs(path)
    parts = [_select(epochs, condition, path) for condition in conditions] or [epochs]
    if len(parts) == 2 and set(parts[0].selection) & set(parts[1].selection):
        raise InputError(f'The two conditions share trials in "{path}". Give --conditions two that do not.')
    pairs = [Pair.from_epochs(part, channels, name=path.name) for part in parts]
    lost = sum(map(len, parts)) - sum(len(pair.data) for pair in pairs)
    return pairs, [f'"{path.name}": {lost} flat or incomplete trials are left out.'] if lost else []


def _select(epochs: Any, condition: str, path: Path) -> Any:
    tags = set(condition.split("/"))
    codes = [code for name, code in epochs.event_id.items() if tags <= set(name.split("/"))]
    chosen = np.flatnonzero(np.isin(epochs.events[:, 2], codes))
    if not len(chosen):
        raise InputError(
            f'"{path}" has no trials of "{condition}". It has: {", ".join(epochs.event_id)}. '
            "Give --conditions two of these."
        )
    return epochs[chosen]


def _sound(data: NDArray[Any]) -> Mask:
    return np.asarray((np.isfinite(data).all(axis=-1) & (data != data[..., :1]).any(axis=-1)).all(axis=1))
