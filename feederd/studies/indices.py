"""The paper's policy with each index left out in turn, beside what the paper claims for that index."""

import asyncio
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from msgspec import structs

from feederd.controllers.indices import flexibility_index, priority_index
from feederd.daemon.playback import Baseline, NumberingJournal, Scenario, play_controlled
from feederd.inputs.site import Site
from feederd.model.decision import Decision
from feederd.model.outcome import Outcome
from feederd.model.reading import Snapshot
from feederd.model.settings import IndexWeights, Policy
from feederd.reports import drawing
from feederd.reports.wording import format_number, format_share
from feederd.studies.claims import ALL_INDICES, judge_claims
from feederd.studies.findings import Findings, Spell, Spread, Table, divide
from feederd.studies.subject import BySeed
from feederd.studies.watching import watch_uncontrolled
from feederd.studies.workers import Workers, ignore_progress

VARIANTS = {ALL_INDICES: IndexWeights()} | {
    name: IndexWeights(**{name: 0.0}) for name in IndexWeights.__struct_fields__
}

_PERCENT, _INDEX = partial(format_share, decimals=1), partial(format_number, decimals=3)
_MEASURES: dict[str, tuple[str, Spell]] = {
    "overload_share_left": ("Overload left", _PERCENT),
    "commands": ("Commands", format_number),
    "wet_cycles_cut_share": ("Wet cycles cut", _PERCENT),
    "mean_priority": ("Mean priority index", _INDEX),
    "mean_flexibility": ("Mean flexibility index", _INDEX),
    "heaviest_home_share": ("Heaviest home chosen", _PERCENT),
}


class ChoiceTally(NumberingJournal):
    """Counts each appliance's commands, and how often a zone's heaviest home is among those chosen.

    Held load is added back to the readings. Otherwise, choosing a home would stop it being the heaviest.
    """

    def __init__(self, site: Site) -> None:
        super().__init__()
        self._survey, self._topology = site.survey, site.grid.topology
        self._home_kw = np.zeros(len(site.survey.homes))
        self._relief_kw, self._held_until_s = np.zeros((2, len(site.survey)))
        self.commands = np.zeros(len(site.survey))
        self.rounds = self.rounds_with_heaviest = 0

    async def note_readings(self, snapshot: Snapshot) -> None:
        self._home_kw = np.nan_to_num(snapshot.kw, nan=-np.inf)

    async def record_decision(self, decision: Decision) -> None:
        await super().record_decision(decision)
        chosen = [
            self._survey.index[each.command.home, each.command.appliance] for each in decision.adjustments
        ]
        held_kw = self._relief_kw * (self._held_until_s > decision.cycle.timestamp())
        home_kw = self._home_kw + self._survey.sum_by_home(held_kw)
        self._relief_kw[chosen] = [each.relief_kw for each in decision.adjustments]
        self._held_until_s[chosen] = [each.command.until.timestamp() for each in decision.adjustments]
        self.commands[chosen] += 1
        homes = self._survey.home[chosen]
        for zone in np.unique(self._topology.home_transformer[homes]):
            members = self._topology.homes_of(zone)
            self.rounds += 1
            self.rounds_with_heaviest += members[home_kw[members].argmax()] in homes


def study_indices(scenarios: BySeed, workers: Workers) -> Findings:
    before = workers.run(
        "Playing without control",
        {seed: partial(watch_uncontrolled, each) for seed, each in scenarios.items()},
    )
    played = workers.run(
        "Leaving out each index",
        {
            (name, seed): partial(play_weights, scenario, before[seed].baseline, weights)
            for seed, scenario in scenarios.items()
            for name, weights in VARIANTS.items()
        },
    )
    means = {
        name: {
            measure: Spread.over(played[name, seed][measure] for seed in scenarios).mean
            for measure in played[name, min(scenarios)]
        }
        for name in VARIANTS
    }
    rows = [
        [_label(name), *(spell(means[name][measure]) for measure, (_, spell) in _MEASURES.items())]
        for name in VARIANTS
    ]
    claims = judge_claims(means)
    remarks = [f"Each figure is the mean of {len(scenarios)} seeds."] * (len(scenarios) > 1)
    remarks += [
        f"{each.verdict.capitalize()}. The paper: {each.claim}. Here: {each.found}." for each in claims
    ]
    figures: dict[str, object] = {
        "left_out": means,
        "claims": claims,
        "plays": [{"left_out": name, "seed": seed, **each} for (name, seed), each in played.items()],
    }
    table = Table(["Left out", *(label for label, _ in _MEASURES.values())], rows)
    return Findings(table, remarks, figures, _draw(means))


def play_weights(scenario: Scenario, baseline: Baseline, weights: IndexWeights) -> dict[str, float]:
    site = scenario.site
    control = structs.replace(site.settings.control, policy=Policy.PAPER, weights=weights)
    scenario = replace(scenario, site=replace(site, settings=structs.replace(site.settings, control=control)))
    tally = ChoiceTally(site)
    outcome = asyncio.run(play_controlled(scenario, baseline, tally, tally.note_readings, ignore_progress))
    figures, chosen = outcome.figures, float(tally.commands.sum())
    return {
        "uncontrolled_peak_loading": _find_peak_loading(site, baseline.outcome),
        "peak_loading": _find_peak_loading(site, outcome),
        "overload_share_left": divide(figures.overload_kvah, baseline.outcome.figures.overload_kvah),
        "commands": figures.commands,
        "wet_cycles_cut_share": divide(figures.wet_cycles_cut, figures.wet_cycles),
        "mean_priority": divide(float(tally.commands @ priority_index(site.survey)), chosen),
        "mean_flexibility": divide(float(tally.commands @ flexibility_index(site.survey)), chosen),
        "heaviest_home_share": divide(tally.rounds_with_heaviest, tally.rounds),
    }


def _find_peak_loading(site: Site, outcome: Outcome) -> float:
    return float((outcome.trace.transformer_kva / site.grid.topology.limit_kva).max())


def _label(name: str) -> str:
    return name.replace("_", " ")


@drawing.chart_style()
def _draw(means: Mapping[str, Mapping[str, float]]) -> Figure:
    figure, panels = drawing.make_panels(len(_MEASURES), 3, 2.0, bottom_inches=0.2)
    colours = [drawing.POLICY_COLOURS[Policy.PAPER if name == ALL_INDICES else Policy.NONE] for name in means]
    for position, (measure, (label, spell)) in enumerate(_MEASURES.items()):
        panel, values = panels[position], [each[measure] for each in means.values()]
        bars = panel.barh(
            [_label(name).replace(" ", "\n") for name in means], np.nan_to_num(values), color=colours
        )
        panel.bar_label(bars, list(map(spell, values)), padding=3)
        panel.set(title=label, xticks=[], xmargin=0.3)
        panel.tick_params(labelleft=position % 3 == 0, labelsize=8, pad=0)
        panel.invert_yaxis()
        panel.grid(visible=False)
    figure.suptitle("The paper's policy, by the index that is left out", x=0.085, ha="left")
    return figure
