"""The same homes with and without nodal prices: what prices save, and how much direct control is left."""

import asyncio
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from feederd.daemon.playback import Baseline, Scenario, play_uncontrolled, play_unstored
from feederd.daemon.played_pricing import DAYS_KEPT
from feederd.daemon.scenarios import with_programme
from feederd.markets.nodal.laterals import Laterals
from feederd.markets.nodal.supply import SupplyCost
from feederd.model.arrays import Floats
from feederd.model.days import local_day
from feederd.model.errors import InputError
from feederd.model.money import Entry
from feederd.model.outcome import Outcome
from feederd.model.prices import PricedDay
from feederd.model.settings import Policy, Programme
from feederd.reports import drawing
from feederd.reports.wording import format_number, format_share
from feederd.settlement.bills import charge_home, price_day
from feederd.settlement.nodal import charge_by_contract, draw_contracts
from feederd.simulation.homes import Homes, Minute
from feederd.simulation.plans import IGNORING_SHARE
from feederd.studies.findings import Findings, Spell, Spread, Table, divide, remark_on_seeds
from feederd.studies.subject import BySeed
from feederd.studies.watching import with_homes
from feederd.studies.workers import Workers, ignore_progress
from feederd.studies.wrappers import Wrapper

# A play that starts within a day touches one local day more than it lasts.
MAX_HOURS = 24 * (DAYS_KEPT - 2)

_ARMS = {"uncontrolled": "No control", "flat": "Without prices", "nodal": "With prices"}
_COLOURS = dict(zip(_ARMS, (drawing.POLICY_COLOURS[Policy.NONE], drawing.INK, "#0072b2"), strict=True))
_TENTHS = partial(format_number, decimals=1)
_MEASURES: dict[str, tuple[str, Spell]] = {
    "peak_kva": ("Peak load, kVA", format_number),
    "overload_kvah": ("Overload energy, kVAh", _TENTHS),
    "low_voltage_home_minutes": ("Low-voltage home-minutes", format_number),
    "energy_kwh": ("Energy, kWh", format_number),
    "supply_cost": ("Supply cost", format_number),
    "bills": ("Homes' bills, before rewards", format_number),
    "deadlines_missed": ("Extra deadlines missed", _TENTHS),
    "outside_comfort_share": ("Time outside comfort", partial(format_share, decimals=2)),
    "commands": ("Commands", format_number),
}


@dataclass(frozen=True)
class Played:
    """One play. `loading` is the most loaded transformer's share of its limit, at each of `hours`."""

    figures: dict[str, float]
    hours: Floats
    loading: Floats
    priced_days: tuple[PricedDay, ...]


class Metered(Wrapper):
    """Notes each home's true load."""

    def __init__(self, homes: Homes) -> None:
        super().__init__(homes)
        self.kw: list[Floats] = []

    def step(self) -> Minute:
        minute = super().step()
        self.kw.append(minute.kw)
        return minute


def study_pricing(scenarios: BySeed, workers: Workers) -> Findings:
    first = min(scenarios)
    if (hours := scenarios[first].minutes / 60) > MAX_HOURS:
        raise InputError.at("--hours", f"this study plays at most {MAX_HOURS} hours, got {hours:g}")
    before = workers.run(
        "Playing without control", {seed: partial(play_reference, each) for seed, each in scenarios.items()}
    )
    played = {("uncontrolled", seed): each for seed, (_, each) in before.items()} | workers.run(
        "Playing with and without prices",
        {
            (programme.value, seed): partial(play_programme, with_programme(each, programme), before[seed][0])
            for seed, each in scenarios.items()
            for programme in (Programme.NODAL, Programme.FLAT)
        },
    )
    spreads = {
        arm: {name: Spread.over(played[arm, seed].figures[name] for seed in scenarios) for name in _MEASURES}
        for arm in _ARMS
    }
    rows = [
        [label, *(spreads[arm][name].spell(spell) for arm in _ARMS)]
        for name, (label, spell) in _MEASURES.items()
    ]
    left = Spread.over(
        divide(played["nodal", seed].figures["commands"], played["flat", seed].figures["commands"])
        for seed in scenarios
    )
    days = [day.day_ahead for each in played.values() for day in each.priced_days]
    fallbacks = [f"{day.horizon.day}: {day.fallback}" for day in days if day.fallback is not None]
    remarks = [*remark_on_seeds(len(scenarios)), *_remark(scenarios[first], left)]
    if fallbacks:
        remarks.append(f"{len(fallbacks)} of {len(days)} days had the fallback tariff, first {fallbacks[0]}")
    figures: dict[str, object] = {
        "policy": scenarios[first].site.settings.control.policy,
        "commands_share_left": left,
        "fallbacks": fallbacks,
        "programmes": spreads,
        "plays": [{"programme": arm, "seed": seed, **each.figures} for (arm, seed), each in played.items()],
    }
    plot = _draw(scenarios[first], {arm: played[arm, first] for arm in _ARMS}, first)
    return Findings(Table(["", *_ARMS.values()], rows), remarks, figures, plot)


def play_reference(scenario: Scenario) -> tuple[Baseline, Played]:
    homes = Metered(scenario.make_homes())
    baseline = asyncio.run(play_uncontrolled(with_homes(scenario, homes), ignore_progress))
    return baseline, _measure(scenario, baseline.outcome, np.array(homes.kw))


def play_programme(scenario: Scenario, baseline: Baseline) -> Played:
    homes = Metered(scenario.make_homes())
    outcome = asyncio.run(play_unstored(with_homes(scenario, homes), baseline, ignore_progress))
    return _measure(scenario, outcome, np.array(homes.kw))


def cost_supply(scenario: Scenario, kw: Floats) -> float:
    """The market's own cost curve, on a row of the homes' true load for each minute."""
    site = scenario.site
    laterals = Laterals.of(site.grid.topology)
    cost = SupplyCost.of(site.grid.topology, laterals, site.settings)
    if site.wholesale:
        cost = cost.plus(site.wholesale.mean_over(_edges_s(scenario, len(kw))))
    return cost.total(laterals.total(kw.T), np.full(len(kw), 1 / 60))


def bill_homes(scenario: Scenario, kw: Floats, priced_days: Sequence[PricedDay]) -> float:
    """The ledger's own charges, on a true reading each minute. A day with no contract is on the tariff."""
    settings, homes = scenario.site.settings, scenario.site.survey.homes
    contracts = {day.day_ahead.horizon.day: draw_contracts(day, settings) for day in priced_days}
    # The last reading must not stand past the end.
    time_s, kw = _edges_s(scenario, len(kw)), np.vstack([kw, np.full(len(homes), np.nan)])
    entries: list[Entry] = []
    day = local_day(scenario.start, settings.zone)
    while (tariff := price_day(day, settings.zone, settings.tariff)).edges_s[0] < time_s[-1]:
        today = (time_s >= tariff.edges_s[0]) & (time_s <= tariff.edges_s[-1])
        for home, home_kw in zip(homes, kw[today].T, strict=True):
            if contract := contracts.get(day, {}).get(home):
                entries += charge_by_contract(home, time_s[today], home_kw, contract).entries
            else:
                charges = charge_home(home, time_s[today], home_kw, tariff)
                entries += [charges.energy, charges.export]
        day += timedelta(days=1)
    return float(sum(entry.amount for entry in entries))


def _edges_s(scenario: Scenario, minutes: int) -> Floats:
    return scenario.start.timestamp() + 60.0 * np.arange(minutes + 1)


def _measure(scenario: Scenario, outcome: Outcome, kw: Floats) -> Played:
    trace = outcome.trace
    costs = {
        "supply_cost": cost_supply(scenario, kw),
        "bills": bill_homes(scenario, kw, outcome.priced_days),
    }
    figures = {name: costs[name] if name in costs else getattr(outcome.figures, name) for name in _MEASURES}
    loading = (trace.transformer_kva / scenario.site.grid.topology.limit_kva).max(axis=1)
    return Played(figures, (trace.time_s - scenario.start.timestamp()) / 3600, loading, outcome.priced_days)


def _remark(scenario: Scenario, commands_left: Spread) -> Iterator[str]:
    policy = scenario.site.settings.control.policy
    if math.isnan(commands_left.mean):
        yield f"Policy {policy} sends no commands even without prices."
    else:
        yield f"With prices, policy {policy} sends {commands_left.spell(format_share)} as many commands."
    yield f"Each day {format_share(IGNORING_SHARE)} of homes ignore their plans."
    yield "Every column's supply cost is on the market's curve, at each node's load in each minute."


@drawing.chart_style()
def _draw(scenario: Scenario, played: Mapping[str, Played], seed: int) -> Figure:
    figure, (loading, prices) = drawing.make_panels(2, 1, 2.3)
    keys = []
    for arm, each in played.items():
        keys += loading.plot(each.hours, 100 * each.loading, color=_COLOURS[arm], label=_ARMS[arm])
    keys.append(drawing.draw_limit(loading, 100, "limit"))
    for day in (each.day_ahead for each in played["nodal"].priced_days):
        edges = (day.horizon.edges_s - scenario.start.timestamp()) / 3600
        lowest, highest = day.price.min(axis=0), day.price.max(axis=0)
        prices.stairs(highest, edges, baseline=lowest, fill=True, color=_COLOURS["nodal"], alpha=0.25)
        prices.stairs(np.median(day.price, axis=0), edges, baseline=None, color=_COLOURS["nodal"])
    span = (0, scenario.minutes / 60)
    loading.set(title=f"The most loaded transformer, seed {seed}", ylabel="% of its limit", xlim=span)
    prices.set(title="Day-ahead price: the median node, and the range", ylabel="Per kWh", xlim=span)
    prices.set(xlabel="Hours from the start")
    drawing.add_legend(figure, keys)
    return figure
