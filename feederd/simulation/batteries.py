"""Home batteries, which are idle unless they have a plan."""

import numpy as np

from feederd.model.arrays import Floats, Ints
from feederd.model.survey import Survey
from feederd.simulation.chance import Dice
from feederd.simulation.group import Conditions, Draw, Group
from feederd.simulation.homes import ServiceLog
from feederd.simulation.leases import Orders
from feederd.simulation.occupancy import Routine
from feederd.simulation.plans import Outlook

RESERVE_SOC = 0.1
ONE_WAY_EFFICIENCY = 0.95


class Batteries(Group):
    """Each charges and discharges as planned, between its reserve and full."""

    def __init__(self, survey: Survey, members: Ints, seed: int, log: ServiceLog) -> None:
        super().__init__(survey, members, seed, log)
        self._capacity_kwh = survey.capacity_kwh[members]
        self._soc = Dice(seed, "batteries", len(survey)).between(0.4, 0.9)[members]

    def plan(self, routine: Routine) -> None:
        """Customers never touch a battery."""

    def step(self, now: Conditions) -> Draw:
        soc, kw = self._soc, np.zeros(len(self.members))
        if now.outlook:
            free = now.outlook.follows[self.members] & now.in_window & ~now.held
            planned_kw = np.where(free, now.outlook.cue(self.members, now.minute).share * self.rated_kw, 0)
            kw_per_soc = self._capacity_kwh * 60
            most_out_kw = np.maximum(soc - RESERVE_SOC, 0) * kw_per_soc * ONE_WAY_EFFICIENCY
            kw = np.clip(planned_kw, -most_out_kw, (1 - soc) * kw_per_soc / ONE_WAY_EFFICIENCY)
            stored_kw = np.where(kw > 0, kw * ONE_WAY_EFFICIENCY, kw / ONE_WAY_EFFICIENCY)
            self._soc = np.clip(soc + stored_kw / kw_per_soc, 0, 1)
        return Draw(kw, kw, soc)

    def unserved_kwh(self) -> Floats:
        return np.zeros(len(self.members))


class RecordedBatteries(Batteries):
    """While one follows a plan, the model takes over from its last recorded state of charge."""

    def overlay(
        self, minute: int, outlook: Outlook | None, orders: Orders, recorded_kw: Floats, recorded_soc: Floats
    ) -> tuple[Floats, Floats]:
        """Run one minute, and return the power and the state at its start."""
        members, kw, soc = self.members, recorded_kw, recorded_soc
        follows = np.zeros(len(members), dtype=bool)
        if outlook:
            follows, is_open = outlook.follows[members], outlook.is_open(members, minute)
            held = (orders.off | orders.defer)[members]
            draw = self.step(
                Conditions(minute, is_open, held, orders.offset_c[members], outlook, recorded_kw)
            )
            kw, soc = np.where(follows, draw.kw, kw), np.where(follows, draw.state, soc)
        self._soc = np.where(follows | np.isnan(recorded_soc), self._soc, recorded_soc)
        return kw, soc
