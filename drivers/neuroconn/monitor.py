"""Whether the units' SIGNAL OUT follows what the card plays."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from drivers.neuroconn.wiring import Output
from drivers.stimulator import DeviceError

# SIGNAL OUT may trail the command by this much, and miss it by this much.
LAG_S = 0.01
TOLERANCE_MA = 0.1
TOLERANCE_SHARE = 0.15
MISMATCHES = 3


class Monitor:
    def __init__(self, outputs: Sequence[Output]) -> None:
        self._outputs = {at: output for at, output in enumerate(outputs) if output.monitor}
        self.terminals = [output.monitor for output in self._outputs.values()]
        self._misses: deque[bool] = deque(maxlen=20)

    def compare(self, volts: NDArray[np.float64], possible_ma: NDArray[np.float64]) -> None:
        """Judge one reading of each terminal by the currents, (times, outputs), that could have flowed."""
        wrong = None
        for (at, output), v in zip(self._outputs.items(), volts, strict=True):
            read_ma = v * (output.monitor_ma_per_v or 0.0)
            nearest_ma = float(np.clip(read_ma, possible_ma[:, at].min(), possible_ma[:, at].max()))
            if not abs(read_ma - nearest_ma) <= TOLERANCE_MA + TOLERANCE_SHARE * abs(nearest_ma):
                wrong = f"The unit on {output.channel} delivers {read_ma:.2f} mA instead of {nearest_ma:.2f}."
        # Only readings that could have shown a dead unit count towards forgetting one.
        if wrong or possible_ma.any():
            self._misses.append(bool(wrong))
        if sum(self._misses) >= MISMATCHES:
            raise DeviceError(f"{wrong} Check its battery, its electrodes and the gains.")
