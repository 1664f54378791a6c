"""Senders that stamp a chunk with the time at which it will have ended."""

import math

from controller.engine.timebase import TOLERANCE_S

LONGEST_S = 0.5
"""A stamp further ahead than this is on another clock."""
SLACK_S = 0.05
WINDOW_S = 1.0


class Lead:
    """How far the stamps run ahead of their arrival.

    Such a chunk is timed by its arrival, which would hide a delay. A delay shows here, as a lead that shrinks
    while the stamps themselves go on evenly.
    """

    def __init__(self) -> None:
        self.largest_s = 0.0
        self.hidden_s = 0.0
        """How much later than usual the newest chunk came, if that is more than jitter."""
        self._offset = math.nan
        self._usual_s = self._window_s = self._before_s = 0.0
        self._window_ends = self._late_since = self._late_at = -math.inf

    def correct(self, stamp: float, now: float, position_s: float, broken: bool) -> float:
        """Return `stamp`, but no later than its arrival. `broken` says that the chunk follows a gap."""
        lead_s, offset = stamp - now, stamp - position_s
        if now - self._late_at > WINDOW_S:
            self._late_since = now
        # A link that is already late may also lose samples or stamp oddly, and is no less late for that.
        still_late = (self.hidden_s and offset > self._offset) or self._late_at - self._late_since >= WINDOW_S
        if broken or not (abs(offset - self._offset) <= TOLERANCE_S or still_late):
            self._usual_s = self._window_s = self._before_s = 0.0  # the sender may have changed its ways
        self._offset = offset
        if lead_s > LONGEST_S:
            self.hidden_s = 0.0
            return stamp
        lead_s = max(lead_s, 0.0)
        if now >= self._window_ends:
            # Only what two windows in a row have seen counts, or one wild stamp would.
            self._usual_s = max(self._usual_s, min(self._window_s, self._before_s))
            self._before_s, self._window_s, self._window_ends = self._window_s, 0.0, now + WINDOW_S
        self._window_s, self.largest_s = max(self._window_s, lead_s), max(self.largest_s, lead_s)
        self.hidden_s = self._usual_s - lead_s if self._usual_s - lead_s > SLACK_S else 0.0
        if self.hidden_s:
            self._late_at = now
        return min(stamp, now)
