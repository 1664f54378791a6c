"""Pulling samples from an LSL inlet with as little work as possible after they arrive."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.live.liblsl import pylsl


class Puller:
    """Does what `pull_chunk(min_samples=1)` does: wait for one sample, then take all that are there.

    pylsl builds the arguments of both C calls anew each time, which from a cold cache takes as long as the
    engine's decision. Here they are built once. That takes undocumented attributes of the inlet, which is why
    pyproject.toml holds pylsl to one minor version.
    """

    def __init__(self, inlet: Any, max_samples: int, timeout_s: float) -> None:
        self._inlet, self._width = inlet, inlet.channel_count
        self._data = np.empty((max_samples, self._width), inlet.np_dtype)
        self._stamps = np.empty(max_samples)
        self._error = ctypes.c_int()
        self._first, self._rest = self._arguments(0, 1, timeout_s), self._arguments(1, max_samples - 1, 0.0)

    def pull(self) -> tuple[NDArray[Any], NDArray[np.float64]]:
        """Return samples and stamps, both valid until the next call, and both empty after the timeout."""
        values = self._inlet.do_pull_chunk(*self._first)
        if self._error.value:
            pylsl.util.handle_error(self._error)
        if values:
            # An error here comes back at the next call, and the first sample is not lost to it.
            values += self._inlet.do_pull_chunk(*self._rest)
        count = values // self._width
        return self._data[:count], self._stamps[:count]

    def _arguments(self, start: int, count: int, timeout_s: float) -> tuple[object, ...]:
        return (
            self._inlet.obj,
            ctypes.c_void_p(self._data[start:].ctypes.data),
            ctypes.c_void_p(self._stamps[start:].ctypes.data),
            ctypes.c_size_t(count * self._width),
            ctypes.c_size_t(count),
            ctypes.c_double(timeout_s),
            ctypes.byref(self._error),
        )
