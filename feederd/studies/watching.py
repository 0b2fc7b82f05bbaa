"""A play, with what the studies need to know of each of its minutes."""

import asyncio
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from feederd.daemon.playback import Baseline, Scenario, play_uncontrolled
from feederd.inputs.site import Site
from feederd.model.appliance import RUNNING_KW
from feederd.model.arrays import Floats, sum_by
from feederd.model.command import Command
from feederd.simulation.homes import Homes, Minute
from feederd.simulation.leases import Leases
from feederd.studies.workers import ignore_progress
from feederd.studies.wrappers import Wrapper


@dataclass(frozen=True)
class Load:
    """A row for each minute, and a column for the homes that each transformer supplies directly.

    `backlog_kwh` is the whole site's, at each minute's end.
    """

    kw: Floats
    controllable_kw: Floats
    backlog_kwh: Floats


class Watched(Wrapper):
    """Notes the true load, and counts the appliances that go from on to off under a command."""

    def __init__(self, homes: Homes, site: Site) -> None:
        super().__init__(homes)
        self.switchings = 0
        self._topology, self._survey = site.grid.topology, site.survey
        self._appliance_zone = self._topology.home_transformer[site.survey.home]
        self._leases = Leases(site.survey)
        self._running = np.zeros(len(site.survey), dtype=bool)
        self._kw: list[Floats] = []
        self._controllable_kw: list[Floats] = []
        self._backlog_kwh: list[float] = []

    def apply(self, commands: Iterable[Command]) -> None:
        commands = list(commands)
        self._leases.add(commands)
        super().apply(commands)

    def step(self) -> Minute:
        orders = self._leases.in_force(self.time_s)
        minute = super().step()
        appliance_kw = minute.snapshot.appliance_kw
        stopped = self._running & (appliance_kw <= RUNNING_KW)
        self.switchings += int(np.count_nonzero(stopped & (orders.off | (orders.offset_c != 0))))
        self._running = appliance_kw > RUNNING_KW

        zones = len(self._topology.transformers)
        controllable_kw = np.fmax(appliance_kw, 0) * ~self._survey.is_battery
        self._kw.append(sum_by(self._topology.home_transformer, minute.kw, zones))
        self._controllable_kw.append(sum_by(self._appliance_zone, controllable_kw, zones))
        self._backlog_kwh.append(self.backlog_kwh())
        return minute

    def load(self) -> Load:
        return Load(np.array(self._kw), np.array(self._controllable_kw), np.array(self._backlog_kwh))


@dataclass(frozen=True)
class Uncontrolled:
    baseline: Baseline
    load: Load


def with_homes(scenario: Scenario, homes: Homes) -> Scenario:
    """The scenario for one play of these very homes, which the caller can then question."""
    return replace(scenario, make_homes=lambda: homes)


def watch_uncontrolled(scenario: Scenario) -> Uncontrolled:
    watched = Watched(scenario.make_homes(), scenario.site)
    baseline = asyncio.run(play_uncontrolled(with_homes(scenario, watched), ignore_progress))
    return Uncontrolled(baseline, watched.load())
