"""Channel names, where they sit on the head, and how much of each source they pick up."""

import re
import zlib
from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

# Hubbard et al. (2021) name the 13 sites that they average, but not the other 10 of their 23.
DETECTION_SITES = ("Fz", "F3", "F4", "FC1", "FC2", "Cz", "C3", "C4", "CP1", "CP2", "Pz", "P3", "P4")
OTHER_SITES = ("Fp1", "Fp2", "F7", "F8", "T7", "T8", "P7", "P8", "O1", "O2")
DEFAULT_CHANNELS = (*DETECTION_SITES, *OTHER_SITES, "EOG1", "EOG2", "EMG", "ECG")

# The rows of the 10-05 system from front to back, with the name that each takes over the temporal lobe.
_ROWS = (
    "Fp",
    "AFp",
    "AF",
    "AFF",
    "F",
    "FFC",
    "FC",
    "FCC",
    "C",
    "CCP",
    "CP",
    "CPP",
    "P",
    "PPO",
    "PO",
    "POO",
    "O",
)
_TEMPORAL = {"FFC": "FFT", "FC": "FT", "FCC": "FTT", "C": "T", "CCP": "TTP", "CP": "TP", "CPP": "TPP"}
_ROW_NUMBERS = {row.upper(): number for number, row in enumerate(_ROWS, 2)} | {"N": 0, "OI": 19, "I": 20}
_ROW_NUMBERS |= {temporal: _ROW_NUMBERS[row] for row, temporal in _TEMPORAL.items()}
_OLD_NAMES = {
    "T3": "T7",
    "T4": "T8",
    "T5": "P7",
    "T6": "P8",
    "M1": "TP9",
    "M2": "TP10",
    "A1": "T9",
    "A2": "T10",
}
_OFF_SCALP = {"EOG": "AF9", "EMG": "Nz", "ECG": "Iz"}

PATCHES = ("Fpz", "F5", "F6", "FCz", "CP5", "CP6", "CPz", "Oz")


class Source(IntEnum):
    """Rows of the simulated activity. One row of background for each of `PATCHES` follows these."""

    ALPHA = 0
    CHIN = 1
    SCALP_MUSCLE = 2
    SLOW_FRONT = 3
    SLOW_BACK = 4
    VERTEX = 5
    SLOW_SPINDLE = 6
    FAST_SPINDLE = 7
    EYES_VERTICAL = 8
    EYES_HORIZONTAL = 9
    HEART = 10
    MOVEMENT = 11


N_SOURCES = len(Source) + len(PATCHES)


def _sites() -> tuple[str, ...]:
    names = [*DETECTION_SITES, *OTHER_SITES]
    for half in ("", "h"):
        for row in _ROWS[1:-1]:
            names.append(f"{row}z")
            names += [f"{_TEMPORAL.get(row, row) if n > 6 else row}{n}{half}" for n in range(1, 11)]
    return tuple(dict.fromkeys(names))


SITES = _sites()


def eeg_names(count: int) -> tuple[str, ...]:
    """`count` sites of the 10-05 system: the default montage first, then whole positions, then half ones."""
    if not 0 <= count <= len(SITES):
        raise ValueError(f"count must be 0 to {len(SITES)}; got {count}.")
    return SITES[:count]


def channel_type(name: str) -> str:
    upper = name.upper().replace("EKG", "ECG")
    return next((kind for kind in _OFF_SCALP if kind in upper), "EEG")


def position(name: str) -> NDArray[np.float64]:
    """The site on a unit sphere (right, front, up). A name outside 10-05 gets a place of its own."""
    label = _OFF_SCALP.get(channel_type(name), name).upper().removeprefix("EEG").split("-")[0].strip(" .")
    match = re.fullmatch(r"([A-Z]+?)(Z|10|[1-9])(H?)", _OLD_NAMES.get(label, label))
    if match and match[1] in _ROW_NUMBERS:
        row, column = _ROW_NUMBERS[match[1]], 0 if match[2] == "Z" else int(match[2])
        across = ((column + 1) // 2 - 0.5 * bool(match[3])) / (4 if 2 < row < 18 else 1)
        side = -1 if column % 2 else 1
    else:
        rng = np.random.default_rng(zlib.crc32(name.casefold().encode()))
        row, across, side = int(rng.integers(5, 15)), rng.uniform(0, 0.7), int(rng.choice([-1, 1]))
    # On a flat map centred on Cz, each row runs from the midline to the ring Fpz-T7-Oz.
    midline = 1j * np.pi * (10 - row) / 20
    azimuth = np.pi * min(max(row, 2), 18) / 20
    rim = max(0.4 * np.pi, abs(midline)) * (side * np.sin(azimuth) + 1j * np.cos(azimuth))
    flat = midline + across * (rim - midline)
    polar, direction = abs(flat) * 1.25, np.angle(flat)  # that ring is the sphere's equator
    return np.array([np.sin(polar) * np.cos(direction), np.sin(polar) * np.sin(direction), np.cos(polar)])


def mixing(ch_names: Sequence[str]) -> NDArray[np.float64]:
    """(N_SOURCES, n_channels) gains, against a quiet reference such as linked mastoids."""
    sites = np.array([position(name) for name in ch_names])

    def near(centre: str, width: float) -> NDArray[np.float64]:
        return np.asarray(np.exp(-0.5 * np.sum((sites - position(centre)) ** 2, axis=1) / width**2))

    gains = np.zeros((N_SOURCES, len(ch_names)))
    patches = np.array([near(centre, 0.75) for centre in PATCHES])
    gains[len(Source) :] = patches / np.linalg.norm(patches, axis=0)
    gains[Source.ALPHA] = 0.2 + 0.8 * near("POz", 0.8)
    gains[Source.SLOW_FRONT] = 0.9 * near("AFFz", 1.0)
    gains[Source.SLOW_BACK] = 0.4 * near("Pz", 1.0)
    gains[Source.VERTEX] = near("Cz", 0.8)
    gains[Source.SLOW_SPINDLE] = near("Fz", 0.9)
    gains[Source.FAST_SPINDLE] = near("CPz", 0.9)
    gains *= np.clip(0.75 + 0.9 * sites[:, 2], 0.2, 1.0)  # little brain activity reaches the mastoids
    gains[Source.SCALP_MUSCLE] = 1.0 + 2.0 * (1 - sites[:, 2]) ** 2
    gains[Source.EYES_VERTICAL] = np.exp(-1.6 * np.linalg.norm(sites - position("Fpz"), axis=1))
    gains[Source.EYES_HORIZONTAL] = 0.4 * (near("AF8", 0.6) - near("AF7", 0.6))
    gains[Source.HEART] = -0.004 * sites[:, 0]
    gains[Source.MOVEMENT] = 1.0 + 0.4 * sites[:, 0] + 0.2 * sites[:, 1]

    eye_side = -1.0
    for name, column in zip(ch_names, gains.T, strict=True):
        kind = channel_type(name)
        if kind == "EOG":  # below the left eye, then above the right one: the two swing against each other
            column[Source.SLOW_FRONT] = 0.35
            column[Source.SCALP_MUSCLE] = 1.5
            column[Source.EYES_VERTICAL], column[Source.EYES_HORIZONTAL] = 0.5 * eye_side, eye_side
            column[len(Source) :] *= 2
            eye_side = -eye_side
        elif kind != "EEG":
            column[:] = 0
            column[Source.MOVEMENT] = 0.5
            column[Source.CHIN], column[Source.HEART] = (1.0, 0.01) if kind == "EMG" else (0.2, 1.0)
    return gains
