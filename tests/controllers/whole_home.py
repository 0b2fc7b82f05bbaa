"""The demo's homes behind meters that show no appliance."""

import asyncio
from collections import defaultdict
from dataclasses import replace

import numpy as np

from feederd.daemon.playback import NumberingJournal, play_controlled, play_uncontrolled
from feederd.model.appliance import RUNNING_KW
from feederd.model.command import Action
from feederd.settlement.confirmation import Claim, Trace, confirm_commands
from feederd.settlement.whole_home import HomeTrace, confirm_from_total


class WholeHomeMeters:
    """Wraps simulated homes, and keeps the readings that it blanks in `true_readings`."""

    def __init__(self, homes):
        self._homes, self.true_readings = homes, []

    def __getattr__(self, name):
        return getattr(self._homes, name)

    def step(self):
        minute = self._homes.step()
        self.true_readings.append(minute.snapshot)
        blank = np.full_like(minute.snapshot.state, np.nan)
        return replace(minute, snapshot=replace(minute.snapshot, appliance_kw=blank, state=blank))


class KeptDecisions(NumberingJournal):
    def __init__(self):
        super().__init__()
        self.decisions = []

    async def record_decision(self, decision):
        self.decisions.append(decision)
        await super().record_decision(decision)


class BlindRun:
    def __init__(self, scenario):
        self._survey, journal = scenario.site.survey, KeptDecisions()
        meters = WholeHomeMeters(scenario.make_homes())

        async def ignore(snapshot):
            pass

        baseline = asyncio.run(play_uncontrolled(scenario, lambda minutes: None))
        blind = replace(scenario, make_homes=lambda: meters)
        outcome = asyncio.run(play_controlled(blind, baseline, journal, ignore, lambda minutes: None))
        self.free, self.controlled = baseline.outcome.figures, outcome.figures
        self.decisions, self._readings = journal.decisions, meters.true_readings[::4]

    def shifted_kwh(self):
        """For each home: what its total confirms, and what its appliances' own readings show as withheld."""
        survey, claims = self._survey, defaultdict(lambda: defaultdict(list))
        adjustments = (each for decision in self.decisions for each in decision.adjustments)
        for seq, each in enumerate(adjustments):
            command = each.command
            span = command.start.timestamp(), command.until.timestamp()
            claim = Claim(seq, command.action, *span, each.baseline_kw, each.relief_kw)
            claims[command.home][command.appliance].append(claim)
        time_s, total_kw, kw, state = (
            np.array([getattr(reading, name) for reading in self._readings]).T
            for name in ("time_s", "kw", "appliance_kw", "state")
        )
        from_total, true = np.zeros((2, len(survey.homes)))
        for name, own in claims.items():
            home = survey.home_index[name]
            trace = HomeTrace(time_s[home], total_kw[home], np.zeros_like(time_s[home]))
            every = {claim.seq for each in own.values() for claim in each}
            from_total[home] = sum(
                each.shifted_kwh for each in confirm_from_total(own, every, trace).values()
            )
            for appliance, commands in own.items():
                row = survey.index[name, appliance]
                trace = Trace(time_s[home], kw[row], state[row])
                seen = [_with_true_draw(claim, trace) for claim in commands]
                true[home] += sum(
                    c.shifted_kwh for c in confirm_commands(seen, trace, survey.appliances[row])
                )
        return from_total, true


def _with_true_draw(claim, trace):
    """An `off` withholds what the appliance drew at the nearest reading in which it ran."""
    running = trace.kw > RUNNING_KW
    if claim.action != Action.OFF or not running.any():
        return replace(claim, relief_kw=0.0)
    draw_kw = trace.kw[running][np.abs(trace.time_s[running] - claim.start_s).argmin()]
    return replace(claim, baseline_kw=draw_kw, relief_kw=draw_kw)
