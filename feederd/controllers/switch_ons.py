"""Customer overrides: an owner who keeps switching an appliance on in the peak gets to keep it."""

from datetime import datetime

import numpy as np

from feederd.controllers.leases import Leases
from feederd.controllers.memory import Memory
from feederd.model.appliance import RUNNING_KW
from feederd.model.arrays import Bools
from feederd.model.days import local_day, minute_of_day
from feederd.model.decision import CustomerOverride
from feederd.model.reading import Snapshot
from feederd.model.settings import Settings
from feederd.model.survey import Survey
from feederd.model.window import parse_window

MAX_PEAK_SWITCH_ONS = 2


class SwitchOns:
    """Counts each appliance's switch-ons in the peak window of the local day."""

    def __init__(self, survey: Survey, settings: Settings, memory: Memory, leases: Leases) -> None:
        self._survey = survey
        self._leases = leases
        self._zone = settings.zone
        self._is_peak = parse_window(settings.control.peak_window).mask()
        self._count = memory.per_appliance("switch_ons", 0.0)
        self._day = memory.per_appliance("switch_ons_day")

    @property
    def overridden(self) -> Bools:
        return self._count > MAX_PEAK_SWITCH_ONS

    def observe(self, cycle: datetime, before: Snapshot, after: Snapshot) -> tuple[CustomerOverride, ...]:
        """Compare two sets of readings, and return the overrides that they newly amount to."""
        today = local_day(cycle, self._zone).toordinal()
        self._count[self._day != today] = 0
        self._day[:] = today
        if not self._is_peak[minute_of_day(cycle, self._zone)]:
            return ()
        by_owner = self._switched_on_by_owner(before, after)
        self._count += by_owner
        rows = self._survey.appliances
        reached = np.flatnonzero(by_owner & (self._count == MAX_PEAK_SWITCH_ONS + 1))
        return tuple(CustomerOverride(rows[position].home, rows[position].name) for position in reached)

    def _switched_on_by_owner(self, before: Snapshot, after: Snapshot) -> Bools:
        survey, leases = self._survey, self._leases
        before_s, after_s = before.time_s[survey.home], after.time_s[survey.home]
        came_on = (
            (before.appliance_kw <= RUNNING_KW) & (after.appliance_kw > RUNNING_KW) & (after_s > before_s)
        )
        hold_ended = (leases.until_s > before_s) & ~leases.in_force(after_s)
        # Thermostats and batteries cycle by themselves, and a wash draws nothing while it soaks.
        by_itself = (
            survey.is_thermal | survey.is_battery | (survey.is_wet & (before.state > 0) & (before.state < 1))
        )
        against_hold = leases.holds_off(after_s) & leases.holds_off(before_s)
        return came_on & (against_hold | ~(hold_ended | by_itself))
