"""A driver with its device or simulator, and the measurement of what was delivered."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.stimulator import DeviceStatus, Stimulator
from drivers.stimulus import Stimulus

STEP_S = 0.0005
ZERO_MA = 0.002
PATIENCE_S = 30.0

Currents = Callable[[NDArray[np.float64]], tuple[NDArray[np.float64], Sequence[str]]]


@dataclass(frozen=True)
class Rig:
    """A driver with its device or simulator, for `Conformance`."""

    driver: type[Stimulator]
    """The class."""
    settings: Mapping[str, Any]
    """The driver's own keys, as in the config."""
    stimuli: Sequence[Stimulus]
    """Each is delivered and compared. The first is also interrupted, so make it DC and about 2 s long."""
    current_ma: Currents
    """The device's own account: for times on `time.perf_counter`'s clock, (times, electrodes) mA and the names."""
    plug: Callable[[bool], None] | None = None
    """Pulls the link out, or puts it back."""
    tolerance_ma: float = 0.03
    """How far the current may be from what was asked."""

    def build(self) -> Stimulator:
        """Return a new driver with these settings, not yet open."""
        return self.driver(self.driver.settings_model.model_validate(dict(self.settings)))

    def peak_ma(self, first: float, last: float) -> NDArray[np.float64]:
        """Return the largest current on any electrode, every 0.5 ms."""
        currents, _ = self.current_ma(np.arange(first, last + STEP_S, STEP_S))
        return np.asarray(np.abs(currents).max(axis=1, initial=0.0))

    def flowing(self) -> bool:
        """Return whether there is current now."""
        return bool(self.peak_ma(now := time.perf_counter(), now).max() > 10 * ZERO_MA)

    def span(self, first: float, last: float) -> tuple[float, float]:
        """Return when current began and ended between two times."""
        flowed = np.flatnonzero(self.peak_ma(first, last) > ZERO_MA)
        assert len(flowed), "no current flowed"
        return first + flowed[0] * STEP_S, first + flowed[-1] * STEP_S


@dataclass(frozen=True)
class Match:
    """How a delivery compares with the request."""

    onset: float
    error_ma: float
    """The largest difference on any electrode, asked for or not."""
    imbalance_ma: float


def match(current_ma: Currents, stimulus: Stimulus, first: float, last: float) -> Match:
    """Find the onset between `first` and `last` at which the current is most like `stimulus`."""
    times = np.arange(first, last + stimulus.duration_s, STEP_S)
    delivered, names = current_ma(times)
    flowed = np.flatnonzero(np.abs(delivered).max(axis=1, initial=0.0) > ZERO_MA)
    assert len(flowed), f'"{stimulus.pattern}" gave no current'
    assert set(stimulus.electrodes) <= set(names), f'"{stimulus.pattern}" reached only {", ".join(names)}'
    placing = np.array([[asked == name for name in names] for asked in stimulus.electrodes], float)

    def difference(onset: float, part: slice) -> NDArray[np.float64]:
        return np.asarray(delivered[part] - stimulus.current_ma(times[part] - onset) @ placing)

    # The opening alone fixes the onset, so that a wrong length shows as an error and not as a shift.
    opening = slice(flowed[0], flowed[0] + round(min(stimulus.duration_s / 2, 0.5) / STEP_S))
    onset = float(times[flowed[0]])
    for offsets_s in (np.arange(-0.1, 0.002, STEP_S), np.linspace(-STEP_S, STEP_S, 51)):
        onset += min(offsets_s, key=lambda by: float(np.square(difference(onset + by, opening)).sum()))
    imbalance_ma = np.abs((delivered @ placing.T).sum(axis=1)).max()
    return Match(onset, float(np.abs(difference(onset, slice(None))).max()), float(imbalance_ma))


def attend(
    driver: Stimulator, seconds: float, until: Callable[[DeviceStatus], object] | None = None
) -> DeviceStatus:
    """Ask for the status as the controller does, for `seconds` or until one fits. Return the last."""
    deadline = time.perf_counter() + seconds
    while True:
        status, left_s = driver.status(), deadline - time.perf_counter()
        if left_s <= 0 or (until and until(status)):
            return status
        time.sleep(min(left_s, 0.05))


def fire(driver: Stimulator, stimulus: Stimulus) -> float:
    """Start `stimulus` as the controller does. Return when."""
    driver.check(stimulus)
    driver.prepare(stimulus)
    time.sleep(driver.capabilities.prepare_s)
    sent = time.perf_counter()
    driver.start(stimulus)
    return sent


def wait_for(condition: Callable[[], object], what: str) -> None:
    deadline = time.perf_counter() + PATIENCE_S
    while not condition():
        assert time.perf_counter() < deadline, f"timed out waiting for {what}"
        time.sleep(0.01)
