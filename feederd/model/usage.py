"""How homes have used power on recent days, by the quarter-hour of the local clock."""

from dataclasses import dataclass
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from feederd.model.arrays import Floats, Ints
from feederd.model.days import local_day, minute_of_day, to_datetime
from feederd.model.reading import Snapshot
from feederd.model.survey import Survey

SLOT_MINUTES = 15
SLOTS = 96
DAYS_REMEMBERED = 7


@dataclass(frozen=True)
class Usage:
    """Means over readings, indexed [day, home or appliance, slot], oldest day first. NaN where none came.

    The last day is the one on which it was drawn up, so it is incomplete; a new site has no readings at all.
    `base_kw` is the home's total less the appliances that it reported, so solar makes it negative.
    `state_share` is the share of readings that gave the appliance's state: a car plugged in, a job asked for.
    """

    base_kw: Floats
    appliance_kw: Floats
    state_share: Floats


class UsageTally:
    """Adds readings up into a `Usage`, and keeps only the latest days."""

    def __init__(self, survey: Survey, zone: ZoneInfo) -> None:
        self._survey, self._zone = survey, zone
        self._rows = (len(survey.homes), len(survey), len(survey))
        # For each day and each column of Usage, the sum and the count in every slot.
        self._days: dict[date, list[Floats]] = {}

    def add_snapshot(self, snapshot: Snapshot) -> None:
        survey = self._survey
        base_kw = snapshot.kw - survey.sum_by_home(np.nan_to_num(snapshot.appliance_kw))
        has_state = np.where(np.isnan(snapshot.appliance_kw), np.nan, ~np.isnan(snapshot.state))
        times_s = (snapshot.time_s, snapshot.time_s[survey.home], snapshot.time_s[survey.home])
        for column, values in enumerate((base_kw, snapshot.appliance_kw, has_state)):
            rows = np.flatnonzero(~np.isnan(values))
            self.add_sums(column, rows, times_s[column][rows], values[rows], np.ones(len(rows)))

    def add_sums(self, column: int, rows: Ints, time_s: Floats, sums: Floats, counts: Floats) -> None:
        """`column` is a position among the fields of Usage. Each sum belongs to the slot of its time."""
        order = np.argsort(time_s, kind="stable")
        instants_s, firsts = np.unique(time_s[order], return_index=True)
        for instant_s, members in zip(instants_s, np.split(order, firsts[1:]), strict=False):
            instant = to_datetime(instant_s)
            totals = self._totals(local_day(instant, self._zone))[column]
            slot = minute_of_day(instant, self._zone) // SLOT_MINUTES
            totals[:, rows[members], slot] += np.array([sums[members], counts[members]])

    def usage(self, today: date) -> Usage:
        days = [self._totals(today - timedelta(days=back)) for back in reversed(range(DAYS_REMEMBERED))]
        self._days = {
            day: totals for day, totals in self._days.items() if (today - day).days < DAYS_REMEMBERED
        }
        columns = (np.stack(column, axis=1) for column in zip(*days, strict=True))
        return Usage(*(sums / np.where(counts > 0, counts, np.nan) for sums, counts in columns))

    def _totals(self, day: date) -> list[Floats]:
        if day not in self._days:
            self._days[day] = [np.zeros((2, rows, SLOTS)) for rows in self._rows]
        return self._days[day]
