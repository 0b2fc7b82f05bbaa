"""Simulated time. A `minute` counts from 1970 UTC; a `clock` is minutes after local midnight on the wall."""

from datetime import date, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from feederd.model.arrays import Floats, Ints
from feederd.model.days import MINUTES_PER_DAY, day_bounds, minute_of_day, to_datetime
from feederd.model.survey import Survey


class Day:
    """One local day, of 23, 24 or 25 hours."""

    def __init__(self, when: date, zone: ZoneInfo) -> None:
        self.date = when
        self._zone = zone
        self.start, self.end = (int(bound.timestamp() // 60) for bound in day_bounds(when, zone))
        self.clock: Ints = np.arange(MINUTES_PER_DAY)
        if self.end - self.start != MINUTES_PER_DAY:
            instants = (to_datetime(minute * 60) for minute in range(self.start, self.end))
            self.clock = np.array([minute_of_day(instant, zone) for instant in instants], dtype=np.int64)

    @property
    def is_weekday(self) -> bool:
        return self.date.weekday() < 5

    @cached_property
    def following(self) -> "Day":
        return Day(self.date + timedelta(days=1), self._zone)

    def minute_at(self, clock: Floats | Ints) -> Ints:
        """When the wall clock first reaches `clock`. Past 24:00 runs on into the next day."""
        whole = clock.astype(np.int64)
        minutes = self.start + np.searchsorted(np.maximum.accumulate(self.clock), whole)
        if (later := whole >= MINUTES_PER_DAY).any():
            minutes[later] = self.following.minute_at(whole[later] - MINUTES_PER_DAY)
        return minutes


class Events:
    """Things that will happen, each to one target and with one amount. Only the future is kept."""

    def __init__(self) -> None:
        self._minutes: Ints = np.empty(0, dtype=np.int64)
        self._targets: Ints = np.empty(0, dtype=np.int64)
        self._amounts: Floats = np.empty(0)
        self._taken = 0

    def add(self, minutes: Ints, targets: Ints, amounts: Floats | None = None) -> None:
        amounts = np.zeros(len(minutes)) if amounts is None else amounts
        minutes = np.concatenate([self._minutes[self._taken :], minutes])
        order = np.argsort(minutes, kind="stable")
        self._minutes = minutes[order]
        self._targets = np.concatenate([self._targets[self._taken :], targets])[order]
        self._amounts = np.concatenate([self._amounts[self._taken :], amounts])[order]
        self._taken = 0

    def take(self, minute: int) -> tuple[Ints, Floats] | None:
        """Remove and return the targets and amounts that are due by `minute`, if there are any."""
        first = self._taken
        if first == len(self._minutes) or self._minutes[first] > minute:
            return None
        self._taken = int(self._minutes.searchsorted(minute, side="right"))
        return self._targets[first : self._taken], self._amounts[first : self._taken]


class Pulses:
    """For each target, the sum of spells of constant power."""

    def __init__(self, count: int) -> None:
        self._events = Events()
        # Whole watts add and cancel exactly, so a year of spells leaves no residue.
        self._watts = np.zeros(count)

    def add(self, targets: Ints, start: Ints, minutes: Floats, kw: Floats) -> None:
        watts = np.rint(kw * 1000)
        end = start + np.rint(minutes).astype(np.int64)
        self._events.add(np.concatenate([start, end]), np.tile(targets, 2), np.concatenate([watts, -watts]))

    def kw_at(self, minute: int) -> Floats:
        if due := self._events.take(minute):
            np.add.at(self._watts, *due)
        return self._watts / 1000


class OpenMinutes:
    """Some appliances' windows, as clocks that tick only while the window is open."""

    def __init__(self, survey: Survey, members: Ints) -> None:
        masks = survey.window_masks
        self._window = survey.window[members]
        self._before = np.cumsum(masks, axis=1) - masks
        self._clocks = np.argsort(~masks, axis=1, kind="stable")
        self.per_day: Ints = masks.sum(axis=1)[self._window]
        self.closing_clock: Ints = np.argmax(np.roll(masks, 1, axis=1) & ~masks, axis=1)[self._window]

    def count_to(self, clock: Floats | Ints) -> Ints:
        """Open minutes from midnight to `clock`, which may lie in another day."""
        days, within = np.divmod(clock.astype(np.int64), MINUTES_PER_DAY)
        count: Ints = days * self.per_day + self._before[self._window, within]
        return count

    def clock_of(self, count: Floats | Ints) -> Ints:
        """The open minute that has `count` others before it: the inverse of `count_to`."""
        days, within = np.divmod(count.astype(np.int64), self.per_day)
        clock: Ints = days * MINUTES_PER_DAY + self._clocks[self._window, within]
        return clock
