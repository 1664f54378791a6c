"""Senders that stamp a chunk with the time at which it will have ended."""

import math

LONGEST_S = 0.5
"""A stamp further ahead than this is on another clock."""
STEADY_S = 2.0
SLACK_S = 0.01


class Lead:
    """How far the stamps run ahead. Taking that off, rather than trusting arrival, keeps a later delay visible."""

    def __init__(self) -> None:
        self.largest_s = 0.0
        self.forget()

    def forget(self) -> None:
        self._steady_s = 0.0
        self._since: float | None = None
        self._least_s = math.inf

    def correct(self, stamp: float, now: float, expected: float) -> float:
        """Return `stamp` without the lead, and no later than its arrival. `expected` follows from the chunks before."""
        if stamp - now > LONGEST_S:
            return stamp
        if self._steady_s and stamp - self._steady_s < expected - SLACK_S:
            self._steady_s = max(stamp - expected, 0.0)  # the sender's lead has shrunk
        ahead_s = stamp - self._steady_s - now
        if ahead_s <= 0:
            self._since = None
            return stamp - self._steady_s
        self.largest_s = max(self.largest_s, stamp - now)
        if self._since is None:
            self._since, self._least_s = now, ahead_s
        self._least_s = min(self._least_s, ahead_s)
        # Only what lasts counts, or one wild stamp would age all that follow.
        if now - self._since >= STEADY_S:
            self._steady_s, self._since = self._steady_s + self._least_s, None
        return now
