"""What readings say of each home's habits, leaning on typical values while they are few."""

import numpy as np

from feederd.markets.nodal.homes import typical
from feederd.markets.nodal.homes.timetable import SLOT_HOURS
from feederd.model.appliance import RUNNING_KW
from feederd.model.arrays import Bools, Floats, Ints
from feederd.model.survey import Survey
from feederd.model.usage import SLOT_MINUTES, SLOTS, Usage

# After this many days a home's own readings are all that counts.
DAYS_TO_TRUST = 4
# A typical value counts for as much as this many readings from like homes of the site.
_TYPICAL_READINGS = 2.0
# A typical time of day counts for this much beside each day's observed one.
_TYPICAL_EVENTS = 0.5
_ROUND_THE_CLOCK = 0.9


def blend(observed: Floats, expected: Floats, group: Ints) -> Floats:
    """The mean over days of `observed` [day, row, time], drawn towards `expected` where days are few.

    `expected` is first corrected by how far the rows of the same `group` stray from it, which is how a new
    site learns its season in a day.
    """
    known = np.isfinite(observed)
    days = known.sum(axis=0)
    surprise = np.where(known, observed - expected, 0).sum(axis=0)
    shared = np.zeros_like(expected)
    for each in np.unique(group):
        rows = group == each
        shared[rows] = surprise[rows].sum(axis=0) / (days[rows].sum(axis=0) + _TYPICAL_READINGS)
    weight = np.maximum(1 - days / DAYS_TO_TRUST, 0)
    mean: Floats = expected + (surprise + weight * shared) / (days + weight)
    return mean


class Habits:
    """The appliances' needs and availability. When they ran is left out: control and plans decided that."""

    def __init__(self, survey: Survey, usage: Usage) -> None:
        self._survey, self._usage = survey, usage
        self.typical_kw = typical.appliance_kw(survey)
        metered = np.asarray(np.isfinite(usage.base_kw).any(axis=(0, 2)))
        # An appliance that its home's meter never reports is inside the base load.
        self.is_planned: Bools = np.isfinite(usage.appliance_kw).any(axis=(0, 2)) | ~metered[survey.home]

    def daily_kwh(self, rows: Ints) -> Floats:
        survey, kw, typical_kw = self._survey, self._kw(rows), self.typical_kw[rows]
        rated_kw = survey.rated_kw[rows, None]
        duty = blend(kw / rated_kw, typical_kw / rated_kw, survey.kind[rows])
        energy_kwh = np.maximum((duty * rated_kw).sum(axis=1), 0) * SLOT_HOURS
        # Until it has been watched round the clock, a car or job may yet run in the hours not seen.
        watched = np.isfinite(kw).any(axis=0).mean(axis=1) >= _ROUND_THE_CLOCK
        unsure = ~watched & ~survey.is_thermal[rows]
        typical_kwh: Floats = typical_kw.sum(axis=1) * SLOT_HOURS
        return np.asarray(np.where(unsure, np.maximum(energy_kwh, typical_kwh), energy_kwh))

    def running_share(self, rows: Ints) -> Floats:
        """The share of days on which each appliance draws power in each slot."""
        kw = self._kw(rows)
        running = np.where(np.isfinite(kw), kw > RUNNING_KW, np.nan)
        days = np.isfinite(running).sum(axis=0)
        weight = np.maximum(1 - days / DAYS_TO_TRUST, 0)
        share: Floats = (np.nansum(running, axis=0) + weight * (self.typical_kw[rows] > 0)) / (days + weight)
        return share

    def usual_minute(self, rows: Ints, change: int, after: Ints, expected: Ints, quantile: float) -> Ints:
        """The minute by which states have usually appeared (`change` 1) or gone (-1), counting from `after`.

        A car has a state while it is plugged in, and a job once it is asked for.
        """
        events, previous = np.zeros((len(rows), SLOTS)), np.full((len(rows), 1), np.nan)
        for day in self._usage.state_share:
            share = day[rows]
            events += np.fmax(change * np.diff(share, axis=1, prepend=previous), 0)
            previous = share[:, -1:]
        each = np.arange(len(rows))
        fading = np.maximum(1 - events.sum(axis=1) / DAYS_TO_TRUST, 0)
        events[each, expected // SLOT_MINUTES] += _TYPICAL_EVENTS * fading
        slots = (after[:, None] // SLOT_MINUTES + np.arange(SLOTS)) % SLOTS
        passed = np.take_along_axis(events, slots, axis=1).cumsum(axis=1)
        minute: Ints = slots[each, (passed >= quantile * passed[:, -1:]).argmax(axis=1)] * SLOT_MINUTES
        return minute

    def _kw(self, rows: Ints) -> Floats:
        """Readings by day and slot. A day with none from the appliance, or a silent meter, is unknown.

        Where the meter left the appliance out of an otherwise reported day, its power is in the base load.
        """
        kw = self._usage.appliance_kw[:, rows]
        known, metered = np.isfinite(kw), np.isfinite(self._usage.base_kw)[:, self._survey.home[rows]]
        return np.where(~known & metered & known.any(axis=2, keepdims=True), 0, kw)
