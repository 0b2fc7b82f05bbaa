"""One site's controller: readings in, a decision out."""

from collections.abc import Iterable
from datetime import datetime

import numpy as np

from feederd.controllers.adjustments import AdjustmentWriter
from feederd.controllers.estimation import estimate_loads
from feederd.controllers.hierarchy import Clearing
from feederd.controllers.memory import LatestReadings, Leases, Memory
from feederd.controllers.policies import build_strategy
from feederd.controllers.returning import free_draw_kw
from feederd.controllers.rollup import Rollup
from feederd.controllers.situation import Proposal, Situation
from feederd.controllers.switch_ons import SwitchOns
from feederd.controllers.thermostats import Thermostats
from feederd.grid.loadflow import Flow, Grid
from feederd.model.arrays import Bools, Floats
from feederd.model.command import Adjustment, Command
from feederd.model.decision import Decision, TransformerStates
from feederd.model.reading import Snapshot, kvar_per_kw
from feederd.model.settings import Settings
from feederd.model.survey import Survey


class Controller:
    """It sees readings, the survey, the network and its own past commands, and nothing else."""

    def __init__(self, grid: Grid, survey: Survey, settings: Settings) -> None:
        self._grid, self._survey, self._settings = grid, survey, settings
        self.rhythm = settings.rhythm
        self.memory = Memory(survey, grid.topology.transformers)
        self._latest = LatestReadings(survey, self.memory)
        self._leases = Leases(survey, self.memory)
        self._switch_ons = SwitchOns(survey, settings, self.memory, self._leases)
        self._thermostats = Thermostats(survey)
        self._strategy = build_strategy(grid, survey, settings, self.rhythm)
        self._writer = AdjustmentWriter(grid, survey, settings)
        self._rollup = Rollup(grid.topology)
        self._kvar_per_kw = kvar_per_kw(settings.homes.power_factor)

    def note_dispatched(self, commands: Iterable[Command]) -> None:
        """Learn what was really sent. A decision that was never dispatched holds nothing."""
        self._leases.record(commands)

    def decide(self, cycle: datetime, readings: Snapshot) -> Decision:
        overrides = self._switch_ons.observe(cycle, self._latest.snapshot, readings)
        self._latest.update(readings)
        latest, now_s = self._latest.snapshot, cycle.timestamp()
        silent = ~(now_s - latest.time_s < self.rhythm.period_s)
        kw, kvar = estimate_loads(self._survey, latest, silent, now_s, self._settings.homes.power_factor)
        measured = self._grid.solve(kw, kvar)

        situation = self._assess(cycle, kw, silent)
        expected = cleared = measured
        adjustments: tuple[Adjustment, ...] = ()
        held_kw = np.zeros_like(kw)
        if self._strategy:
            proposal = self._strategy.propose(situation)
            expected_kvar = kvar + (proposal.expected_kw - kw) * self._kvar_per_kw
            if not np.array_equal(proposal.expected_kw, kw):
                expected = self._grid.solve(proposal.expected_kw, expected_kvar, measured)
            min_pu = self._settings.network.min_pu
            clearing = Clearing(self._grid, proposal, expected_kvar, expected, self._kvar_per_kw, min_pu)
            clearing.run()
            cleared, held_kw = clearing.flow, clearing.held_kw
            adjustments = self._issue(clearing, proposal, situation, expected)

        states = self._summarise(measured, expected, cleared, held_kw, silent)
        return Decision(cycle, states, adjustments, overrides)

    def _assess(self, cycle: datetime, kw: Floats, silent: Bools) -> Situation:
        survey, latest = self._survey, self._latest.snapshot
        start = cycle + self.rhythm.lead
        until = start + self.rhythm.period
        free_kw = free_draw_kw(survey, self._latest, self._leases, self._thermostats, until.timestamp())
        return Situation(
            cycle=cycle,
            start=start,
            until=until,
            home_kw=kw,
            expected_kw=kw + survey.sum_by_home(np.nan_to_num(free_kw - latest.appliance_kw)),
            appliance_kw=latest.appliance_kw,
            free_kw=free_kw,
            state=latest.state,
            commandable=~silent[survey.home]
            & ~survey.is_battery
            & ~self._switch_ons.overridden
            & ~self._leases.in_force(start.timestamp()),
        )

    def _issue(
        self, clearing: Clearing, proposal: Proposal, situation: Situation, expected: Flow
    ) -> tuple[Adjustment, ...]:
        offers = proposal.offers
        taken = np.array([choice.offer for choice in clearing.choices], dtype=np.int64)
        appliances = offers.appliance[taken]
        self._leases.prepare(appliances, offers.baseline_kw[taken], situation.state[appliances])
        return tuple(self._writer.write(each, offers, situation.start, expected) for each in clearing.choices)

    def _summarise(
        self, measured: Flow, expected: Flow, cleared: Flow, held_kw: Floats, silent: Bools
    ) -> TransformerStates:
        topology, rollup = self._grid.topology, self._rollup
        return TransformerStates(
            names=topology.transformers,
            limit_kva=topology.limit_kva,
            kva=measured.transformer_kva,
            expected_kva=expected.transformer_kva,
            shortfall_kva=np.maximum(cleared.transformer_kva - topology.limit_kva, 0),
            held_kw=rollup.total(held_kw),
            min_voltage_pu=rollup.lowest(measured.home_min_pu),
            max_voltage_pu=rollup.highest(measured.home_max_pu),
            silent_homes=rollup.total(silent.astype(np.float64)),
        )
