"""The local clock's minutes and quarter-hours, mapped on to one day's intervals."""

from zoneinfo import ZoneInfo

import numpy as np

from feederd.model.arrays import Bools, Floats, Ints
from feederd.model.days import MINUTES_PER_DAY
from feederd.model.prices import Horizon
from feederd.model.usage import SLOT_MINUTES, SLOTS

SLOT_HOURS = SLOT_MINUTES / 60
# The clock hour at the middle of each slot.
SLOT_CLOCK = (np.arange(SLOTS) + 0.5) * SLOT_HOURS


class Timetable:
    """A day's intervals, and the survey's windows. An hour that the clock repeats is counted twice."""

    def __init__(self, horizon: Horizon, zone: ZoneInfo, window_masks: Bools) -> None:
        self.hours = horizon.hours
        self._starts = horizon.clock_minutes(zone)
        self._ends = np.minimum(self._starts + np.rint(60 * self.hours).astype(np.int64), MINUTES_PER_DAY)
        edges = np.arange(SLOTS + 1)[:, None] * SLOT_MINUTES
        self._slot_share = np.diff(np.clip(edges, self._starts, self._ends), axis=0) / (
            self._ends - self._starts
        )
        self._open_before = np.pad(np.tile(window_masks, 2).cumsum(axis=1), ((0, 0), (1, 0)))
        self.window_opens = np.array([_longest_opening(mask) for mask in window_masks], np.int64)

    def resample(self, by_slot: Floats) -> Floats:
        """Each interval's mean over those of its slots that are known, or NaN if none is."""
        known = np.isfinite(by_slot)
        weight = known @ self._slot_share
        total = np.where(known, by_slot, 0) @ self._slot_share
        mean: Floats = np.divide(total, weight, np.full_like(total, np.nan), where=weight > 0)
        return mean

    def interval_of(self, minute: Ints) -> Ints:
        """The first interval that ends after each minute of the clock."""
        found = np.searchsorted(np.maximum.accumulate(self._ends), minute, side="right")
        return found.astype(np.int64) % len(self.hours)

    def next_edge(self, minute: Ints) -> Ints:
        """The first minute, from each one on, at which an interval starts."""
        interval = self.interval_of(minute)
        return np.where(self._starts[interval] >= minute, minute, self._ends[interval] % MINUTES_PER_DAY)

    def window_share(self, window: Ints) -> Floats:
        """The share of each interval that is inside each window."""
        return self.session_share(window, np.zeros_like(window), np.full_like(window, MINUTES_PER_DAY))

    def session_share(self, window: Ints, opens: Ints, minutes: Ints) -> Floats:
        """The share of each interval that is inside the window and within `minutes` of `opens`.

        A session stops short of coming round again to the interval in which it opened.
        """
        latest = np.minimum(self._starts[self.interval_of(opens)], opens) + MINUTES_PER_DAY
        first, last = opens[:, None], np.minimum(opens + minutes, latest)[:, None]
        open_minutes = np.zeros((len(window), len(self.hours)))
        for shift in (0, MINUTES_PER_DAY):
            open_minutes += self._open_before[window[:, None], np.clip(self._ends + shift, first, last)]
            open_minutes -= self._open_before[window[:, None], np.clip(self._starts + shift, first, last)]
        return open_minutes / (self._ends - self._starts)

    def hours_since(self, interval: Ints) -> Floats:
        """From the start of each `interval` to the start of every one, in a day that repeats."""
        elapsed = np.cumsum(self.hours) - self.hours
        waited: Floats = (elapsed - elapsed[interval, None]) % self.hours.sum()
        return waited


def _longest_opening(mask: Bools) -> int:
    """The minute at which the longest stretch of a window begins."""
    opens, closes = np.flatnonzero(mask & ~np.roll(mask, 1)), np.flatnonzero(~mask & np.roll(mask, 1))
    if not len(opens):
        return 0
    return int(opens[((closes - opens[:, None]) % MINUTES_PER_DAY).min(axis=1).argmax()])
