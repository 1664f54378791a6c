"""An amplifier's signal: the synthetic sleeper or a recording."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from controller.channels import select_channels
from controller.config import EegSettings
from controller.engine import amplitude
from controller.errors import InputError
from controller.stream import StreamDescription
from controller.units import UV_PER_UNIT, parse_unit
from offline.recordings import Recording, read_recording
from simulators.amplifier.model import Read
from simulators.sleeper import Sleeper, eeg_names
from simulators.sleeper.stages import STAGES

_EPOCH_S = 5.0


def open_source(
    file: Path | None, start_s: float, sfreq: float | None, stages: str, channels: str | None, seed: int
) -> tuple[StreamDescription, Read]:
    """Turn the command's options into a description and a way to read."""
    if file:
        if channels or stages != "N3":
            raise InputError(
                "--channels and --stages shape the synthetic sleeper. Leave them out with --from."
            )
        recording = read_recording(file, sfreq)
        return recording.stream, Playback(recording, start_s).read
    if start_s:
        raise InputError("--start is a time in a file. Give --from too, or choose the sleeper's --stages.")
    names = [name.strip() for name in channels.split(",") if name.strip()] if channels else None
    if names and len(names) == 1 and names[0].isdecimal():
        try:
            names = list(eeg_names(int(names[0])))
        except ValueError as error:
            raise InputError(f"--channels: the {error} Give fewer, or a list of names.") from None
    sleeper = Sleeper(
        500.0 if sfreq is None else sfreq, seed=seed, stages=_parse_stages(stages), ch_names=names
    )
    return sleeper.stream, sleeper.read


def _parse_stages(text: str) -> list[tuple[str, float]] | None:
    if text.strip().lower() == "night":
        return None
    parts = text.upper().replace(" ", "").replace("REM", "R").split(",")
    stages = []
    for number, part in enumerate(parts, 1):
        match = re.fullmatch(rf"({'|'.join(STAGES)})(?::(\d+\.?\d*))?", part)
        if not match or not (match[2] or number == len(parts)):
            raise InputError(
                f'--stages cannot read "{part}". Give STAGE:SECONDS from {", ".join(STAGES)}, as in "W:60,N3".'
            )
        stages.append((match[1], float(match[2] or 30)))
    return stages


class Playback:
    """Reads a recording in µV, from `start_s` to its end."""

    def __init__(self, recording: Recording, start_s: float = 0.0) -> None:
        self._recording = recording
        about = recording.stream
        about.require_usable()
        self._next = round(start_s * about.sfreq)
        if not 0 <= self._next < recording.n_samples:
            length_s = recording.n_samples / about.sfreq
            raise InputError(f'"{about.name}" lasts {length_s:.0f} s. Give --start a time within it.')
        self._block_size = round(about.sfreq)
        self._block = recording.read(0, 0)
        step = amplitude.typical_step(
            recording.read(self._next, self._next + 30 * self._block_size), about.sfreq
        )
        unstated = (step and amplitude.fitting_unit(step)) or "uV"
        self._gains = np.array(
            [UV_PER_UNIT[parse_unit(unit) or unstated] for unit in about.units], np.float32
        )

    def read(self, n_samples: int) -> NDArray[np.float32]:
        if len(self._block) < n_samples:
            more = self._recording.read(self._next, self._next + n_samples + self._block_size)
            self._next += len(more)
            self._block = np.concatenate([self._block, more * self._gains])
        samples, self._block = self._block[:n_samples], self._block[n_samples:]
        return samples


def deepest_sleep_s(recording: Recording, settings: EegSettings, seconds: float) -> float:
    """Return the start of the stretch with the steadiest slow waves and the least fast activity."""
    sfreq = recording.stream.sfreq
    columns = select_channels(recording.stream, settings).eeg
    size = round(_EPOCH_S * sfreq)
    scores = []
    for start in range(0, recording.n_samples - size + 1, size):
        epoch = np.nan_to_num(recording.read(start, start + size)[:, columns].mean(axis=1, dtype=np.float64))
        hz, power = signal.periodogram(epoch, sfreq, "hann", detrend="linear")
        slow, fast = power[(hz >= 0.5) & (hz <= 2)].sum(), power[(hz >= 18) & (hz <= 35)].sum()
        scores.append(np.log(slow / fast) if slow > 0 and fast > 0 else -100.0)
    epochs = max(round(seconds / _EPOCH_S), 1)
    if len(scores) <= epochs:
        return 0.0
    windows = np.lib.stride_tricks.sliding_window_view(scores, epochs)
    return float(np.percentile(windows, 20, axis=1).argmax()) * size / sfreq
