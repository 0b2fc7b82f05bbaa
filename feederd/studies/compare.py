"""Every policy on the same homes: what it leaves of the violations, and what that costs customers."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from feederd.daemon.playback import Scenario, play_unstored
from feederd.daemon.scenarios import with_policy
from feederd.model.arrays import Floats
from feederd.model.outcome import Outcome
from feederd.model.settings import Policy
from feederd.reports import drawing
from feederd.reports.wording import format_number, format_share
from feederd.studies.delay import Yardstick, find_room, to_delay_kwh_h
from feederd.studies.findings import Findings, Spell, Spread, Table, divide, remark_on_seeds
from feederd.studies.subject import BySeed
from feederd.studies.watching import Load, Uncontrolled, Watched, watch_uncontrolled, with_homes
from feederd.studies.workers import Workers, ignore_progress
from feederd.studies.wrappers import IgnoringCommands, LosingReadings

POLICIES = (Policy.NONE, Policy.POWER_ONLY, Policy.PAPER, Policy.LOOKAHEAD)

_PERCENT, _TENTHS = partial(format_share, decimals=1), partial(format_number, decimals=1)
_MEASURES: dict[str, tuple[str, Spell]] = {
    "peak_kva": ("Peak load, kVA", format_number),
    "overload_kvah": ("Overload energy, kVAh", _TENTHS),
    "overload_share_left": ("Overload left", _PERCENT),
    "low_voltage_share_left": ("Low-voltage home-minutes left", _PERCENT),
    "wet_cycles_cut_share": ("Wet cycles cut", _PERCENT),
    "deadlines_missed": ("Extra deadlines missed", _TENTHS),
    "outside_comfort_share": ("Time outside comfort", partial(format_share, decimals=2)),
    "commands": ("Commands", format_number),
    "switchings": ("Switchings", format_number),
    "delay_kwh_h": ("Delay, kWh·h", format_number),
    "bound_kwh_h": ("Bound, given the overload left", format_number),
    "delay_over_bound": ("Delay over that bound", partial(format_number, decimals=2)),
}


@dataclass(frozen=True)
class Faults:
    """The share of readings that are lost, and of appliances that never obey."""

    lost_readings: float = 0.0
    ignoring: float = 0.0


@dataclass(frozen=True)
class Played:
    """One policy on one seed. `loading` is the most loaded transformer's share of its limit."""

    figures: dict[str, float]
    hours: Floats
    loading: Floats
    waiting_kwh: Floats


def compare_policies(scenarios: BySeed, workers: Workers, faults: Faults) -> Findings:
    before = workers.run(
        "Playing without control",
        {seed: partial(watch_uncontrolled, each) for seed, each in scenarios.items()},
    )
    played = workers.run(
        "Playing each policy",
        {
            (policy, seed): partial(play_policy, with_policy(scenario, policy), before[seed], faults, seed)
            for seed, scenario in scenarios.items()
            for policy in POLICIES
        },
    )
    least_kwh = {
        seed: _make_yardstick(scenarios[seed], before[seed]).least_waiting_kwh() for seed in scenarios
    }
    bound = Spread.over(map(to_delay_kwh_h, least_kwh.values()))
    spreads = {
        policy: {
            name: Spread.over(played[policy, seed].figures[name] for seed in scenarios) for name in _MEASURES
        }
        for policy in POLICIES
    }
    rows = [
        [label, *(spreads[policy][name].spell(spell) for policy in POLICIES)]
        for name, (label, spell) in _MEASURES.items()
    ]
    remarks = [
        *remark_on_seeds(len(scenarios)),
        f"With perfect foresight, holding every transformer limit takes a delay of at least "
        f"{bound.spell(format_number)} kWh·h. The bound spends nothing on voltage.",
    ]
    if faults != Faults():
        remarks.append(
            f"{format_share(faults.lost_readings)} of readings were lost, "
            f"and {format_share(faults.ignoring)} of appliances ignored every command."
        )
    figures: dict[str, object] = {
        "faults": faults,
        "bound_kwh_h": bound,
        "policies": spreads,
        "plays": [
            {"policy": policy, "seed": seed, **each.figures} for (policy, seed), each in played.items()
        ],
    }
    first = min(scenarios)
    plot = _draw({policy: played[policy, first] for policy in POLICIES}, least_kwh[first], first)
    return Findings(Table(["", *POLICIES], rows), remarks, figures, plot)


def play_policy(scenario: Scenario, before: Uncontrolled, faults: Faults, seed: int) -> Played:
    site = scenario.site
    if site.settings.control.policy == Policy.NONE:
        return _measure(scenario, before, before.baseline.outcome, before.load, 0)
    # The watcher is innermost, so it sees the true load and only the commands that are obeyed.
    watched = Watched(scenario.make_homes(), site)
    deaf = IgnoringCommands(watched, site.survey, faults.ignoring, seed)
    homes = LosingReadings(deaf, site.survey, faults.lost_readings, seed)
    outcome = asyncio.run(play_unstored(with_homes(scenario, homes), before.baseline, ignore_progress))
    return _measure(scenario, before, outcome, watched.load(), watched.switchings)


def _make_yardstick(scenario: Scenario, before: Uncontrolled) -> Yardstick:
    room = find_room(scenario.site.grid.topology, before.baseline.outcome.trace, before.load)
    return Yardstick(before.load, room)


def _measure(
    scenario: Scenario, before: Uncontrolled, outcome: Outcome, load: Load, switchings: int
) -> Played:
    yardstick = _make_yardstick(scenario, before)
    waiting_kwh = yardstick.waiting_kwh(load)
    delay, bound = to_delay_kwh_h(waiting_kwh), to_delay_kwh_h(yardstick.least_waiting_kwh(allowing=load))
    was, now, trace = before.baseline.outcome.figures, outcome.figures, outcome.trace
    figures = {
        "peak_kva": now.peak_kva,
        "overload_kvah": now.overload_kvah,
        "overload_share_left": divide(now.overload_kvah, was.overload_kvah),
        "low_voltage_share_left": divide(now.low_voltage_home_minutes, was.low_voltage_home_minutes),
        "wet_cycles_cut_share": divide(now.wet_cycles_cut, now.wet_cycles),
        "deadlines_missed": now.deadlines_missed,
        "outside_comfort_share": now.outside_comfort_share,
        "commands": now.commands,
        "switchings": switchings,
        "delay_kwh_h": delay,
        "bound_kwh_h": bound,
        # The solver's rounding must not pass for a bound.
        "delay_over_bound": divide(delay, round(bound, 6)),
    }
    loading = (trace.transformer_kva / scenario.site.grid.topology.limit_kva).max(axis=1)
    return Played(figures, (trace.time_s - trace.time_s[0]) / 3600, loading, waiting_kwh)


@drawing.chart_style()
def _draw(played: Mapping[Policy, Played], least_kwh: Floats, seed: int) -> Figure:
    figure, (loading, waiting) = drawing.make_panels(2, 1, 2.3)
    hours = np.arange(len(least_kwh)) / 60
    keys = []
    for policy, each in played.items():
        colour = drawing.POLICY_COLOURS[policy]
        keys += loading.plot(each.hours, 100 * each.loading, color=colour, label=policy.value)
        waiting.plot(hours, each.waiting_kwh, color=colour)
    keys.append(drawing.draw_limit(loading, 100, "limit"))
    keys += waiting.plot(hours, least_kwh, color=drawing.INK, linestyle=":", label="perfect foresight")
    loading.set(title=f"The most loaded transformer, seed {seed}", ylabel="% of its limit")
    waiting.set(title="Energy waiting: the area is the delay", ylabel="kWh", xlabel="Hours from the start")
    drawing.add_legend(figure, keys)
    return figure
