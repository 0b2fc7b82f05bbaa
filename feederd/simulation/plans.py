"""Published plans, as each home's energy manager reads them."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from feederd.model.arrays import Bools, Floats, Ints
from feederd.model.prices import DayAhead, Plans
from feederd.model.survey import Survey
from feederd.simulation.chance import Dice
from feederd.simulation.timeline import Day

IGNORING_SHARE = 0.1
# Each appliance takes its plan up to this much early, so that no two switch on the hour together.
MAX_LEAD_MINUTES = 15
# A smaller share of an appliance's rating is the solver's rounding.
NEGLIGIBLE_SHARE = 0.01


@dataclass(frozen=True)
class _Rows:
    """One day's plan in the survey's order. `cheap` marks the cheaper half of each appliance's day."""

    minutes: Ints
    share: Floats
    cheap: Bools
    has_plan: Bools


class Cue(NamedTuple):
    """What the plan says of one minute. `on` is `share` as one spell of full power within its interval."""

    share: Floats
    on: Bools
    cheap: Bools


class Ahead(NamedTuple):
    """Minutes to come: of planned running at full power, of those or cheap ones, and of open window."""

    planned: Floats
    cheap: Floats
    open: Ints


class Outlook:
    """Today's plans and tomorrow's, end to end. Methods take `members`, positions in the survey."""

    def __init__(
        self, survey: Survey, day: Day, today: _Rows, tomorrow: _Rows, heeds: Bools, stagger: Floats
    ) -> None:
        self.follows: Bools = today.has_plan & heeds[survey.home]
        self.stagger = stagger
        self._day, self._window = day, survey.window
        self._lead = (stagger * MAX_LEAD_MINUTES).astype(np.int64)
        self._minutes = np.concatenate([today.minutes, tomorrow.minutes])
        self._edges = np.append(0, np.cumsum(self._minutes))

        is_open = survey.window_masks[:, np.concatenate([day.clock, day.following.clock])]
        self._open_before = _sum_before(is_open.astype(np.float64)).astype(np.int64)
        self._open_until = np.maximum.accumulate(is_open * np.arange(1, is_open.shape[1] + 1), axis=1)
        edges = np.minimum(self._edges, is_open.shape[1])
        open_share = (np.diff(self._open_before[:, edges]) / self._minutes)[survey.window]
        self._share = np.clip(np.hstack([today.share, tomorrow.share]), -open_share, open_share)
        self._cheap = (np.hstack([today.cheap, tomorrow.cheap]) | (self._share > 0)) * open_share
        self._planned_before = _sum_before(self._share * self._minutes)
        self._cheap_before = _sum_before(self._cheap * self._minutes)

    def cue(self, members: Ints, minute: int) -> Cue:
        interval, into = self._locate(members, minute)
        share, minutes = self._share[members, interval], self._minutes[interval]
        # A part-filled interval joins the run before or after it.
        carries_on = self._share[members, np.maximum(interval - 1, 0)] > 0
        leads_in = self._share[members, np.minimum(interval + 1, len(self._minutes) - 1)] > 0
        place = np.where(carries_on, 0, np.where(leads_in, 1, self.stagger[members]))
        start = np.floor(place * (1 - share) * minutes)
        on = (into >= start) & (into < start + share * minutes)
        return Cue(share, on, self._cheap[members, interval] > 0)

    def ahead(self, members: Ints, minute: int, end: Ints) -> Ahead:
        end = np.maximum(end, minute)
        (first, gone), (last, into) = self._locate(members, minute), self._locate(members, end)
        planned, cheap = (
            before[members, last]
            + rate[members, last] * into
            - (before[members, first] + rate[members, first] * gone)
            for before, rate in ((self._planned_before, self._share), (self._cheap_before, self._cheap))
        )
        window, start = self._window[members], self._day.start
        open_minutes = (
            self._open_before[window, self._column(end)] - self._open_before[window, minute - start]
        )
        return Ahead(planned, cheap, open_minutes)

    def is_open(self, members: Ints, minute: int) -> Bools:
        column = minute - self._day.start
        is_open: Bools = self._open_until[self._window[members], column] > column
        return is_open

    def next_at(self, clock: Ints, minute: int) -> Ints:
        """When the wall clock next reaches `clock`, after `minute`."""
        today = self._day.minute_at(clock)
        return np.where(today > minute, today, self._day.following.minute_at(clock))

    def open_until(self, members: Ints, due: Ints) -> Ints:
        """The end of each window's last open minute before `due`."""
        until: Ints = self._day.start + self._open_until[self._window[members], self._column(due) - 1]
        return until

    def _column(self, minute: Ints) -> Ints:
        return np.minimum(minute - self._day.start, self._open_until.shape[1])

    def _locate(self, members: Ints, minute: Ints | int) -> tuple[Ints, Ints]:
        """The interval of its plan that each member is in, and how many minutes into it."""
        since = np.minimum(minute - self._day.start + self._lead[members], self._edges[-1] - 1)
        interval = self._edges.searchsorted(since, side="right") - 1
        return interval, since - self._edges[interval]


class Planner:
    """Keeps the published days that have plans. A day repeats until the next is published."""

    def __init__(self, survey: Survey, seed: int) -> None:
        self._survey, self._seed = survey, seed
        self._stagger = Dice(seed, "energy managers", len(survey)).between(0, 1)
        self._days: dict[date, _Rows] = {}
        self._outlooks: dict[date, Outlook] = {}

    def add(self, day_ahead: DayAhead) -> None:
        if day_ahead.plans is not None and day_ahead.fallback is None:
            self._days[day_ahead.horizon.day] = _arrange(self._survey, day_ahead, day_ahead.plans)
            self._outlooks.clear()

    def outlook(self, day: Day) -> Outlook | None:
        """None on a day with no plans. Days must never go back."""
        if (today := self._days.get(day.date)) is None:
            return None
        if day.date not in self._outlooks:
            self._days = {when: rows for when, rows in self._days.items() if when >= day.date}
            tomorrow = self._days.get(day.following.date, today)
            dice = Dice(self._seed, "ignoring plans", len(self._survey.homes), day.date)
            heeds = ~dice.happens(IGNORING_SHARE)
            self._outlooks = {day.date: Outlook(self._survey, day, today, tomorrow, heeds, self._stagger)}
        return self._outlooks[day.date]


def _arrange(survey: Survey, day_ahead: DayAhead, plans: Plans) -> _Rows:
    """Match rows to the survey by name. An appliance that has none is left to itself."""
    minutes = np.rint(np.diff(day_ahead.horizon.edges_s) / 60).astype(np.int64)
    kw = np.full((len(survey), len(minutes)), np.nan)
    for key, row in zip(plans.appliances, plans.appliance_kw, strict=True):
        if key in survey.index:
            kw[survey.index[key]] = row
    share = np.nan_to_num(kw) / survey.rated_kw[:, None]
    share[np.abs(share) < NEGLIGIBLE_SHARE] = 0

    is_cheap = day_ahead.price <= np.median(day_ahead.price, axis=1, keepdims=True)
    cheap = np.ones((len(survey.homes), len(minutes)), dtype=bool)
    for home, node in zip(day_ahead.homes, day_ahead.home_node, strict=True):
        if home in survey.home_index:
            cheap[survey.home_index[home]] = is_cheap[node]
    return _Rows(minutes, share, cheap[survey.home], np.isfinite(kw).all(axis=1))


def _sum_before(values: Floats) -> Floats:
    """Running totals along each row, from 0 to the whole."""
    return np.pad(np.cumsum(values, axis=1), ((0, 0), (1, 0)))
