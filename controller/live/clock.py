"""This computer's LSL clock, and noticing that the computer slept. The wall clock is never used."""

import sys
import time

SLEPT_S = 1.0
STALLED_S = 10.0


def _suspended_s() -> float:
    """Time spent asleep since boot. Linux's monotonic clock skips it; other systems' show it as a stall."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME) - time.monotonic()
    return 0.0


class Clock:
    def __init__(self) -> None:
        # Here, because a desk that only watches imports this module, and need not have liblsl.
        from controller.live.liblsl import pylsl

        self._lsl_now = pylsl.local_clock
        self._offset = 0.0
        self.align()
        self._last = self.now()
        self._suspended_s = _suspended_s()

    def now(self) -> float:
        # pylsl.local_clock() would hand the interpreter to another thread at every call.
        return time.perf_counter() + self._offset

    def align(self) -> None:
        before, lsl, after = time.perf_counter(), self._lsl_now(), time.perf_counter()
        if not before - 1e-5 <= lsl - self._offset <= after + 1e-5:
            self._offset = lsl - (before + after) / 2

    def lapse_s(self, now: float) -> float:
        """Return how long the computer slept or the program stood still since the last call, or 0."""
        stalled_s, self._last = now - self._last, now
        suspended_s = _suspended_s()
        slept_s = suspended_s - self._suspended_s
        self._suspended_s = max(suspended_s, self._suspended_s)
        return slept_s if slept_s > SLEPT_S else stalled_s if stalled_s > STALLED_S else 0.0
