"""Selection over a tree of transformers, confirmed by the full load flow."""

import numpy as np

from feederd.controllers.selection import Choice, Selection, Violation, excess_kw
from feederd.controllers.situation import Proposal
from feederd.controllers.zone import Zone
from feederd.grid.loadflow import Flow, Grid
from feederd.model.arrays import Floats, Ints, sum_by
from feederd.model.command import Cause

# Each pass starts from a fresh load flow. Most cycles need two or three; climbing out of a collapse, dozens.
_MAX_PASSES = 200


class Clearing:
    """One cycle's search. `flow` always holds the load flow with every choice so far applied."""

    def __init__(
        self, grid: Grid, proposal: Proposal, kvar: Floats, flow: Flow, kvar_per_kw: float, min_pu: float
    ) -> None:
        self._grid = grid
        self._proposal = proposal
        self._kw, self._kvar = proposal.expected_kw.copy(), kvar.copy()
        self._kvar_per_kw = kvar_per_kw
        self._min_pu = min_pu
        self._offer_zone = grid.topology.home_transformer[proposal.offers.home]
        self._untaken = np.ones(len(self._offer_zone), dtype=bool)
        self.flow = flow
        self.choices: list[Choice] = []

    @property
    def held_kw(self) -> Floats:
        """The load that the choices take off each home."""
        return self._proposal.expected_kw - self._kw

    def run(self) -> None:
        """Each transformer clears its own violations; then each parent, lowest first, what is left of its."""
        parents = np.unique(self._grid.topology.parent[self._grid.topology.parent >= 0])
        for _ in range(_MAX_PASSES):
            chosen_before = len(self.choices)
            self._clear_zones(parents)
            if len(self.choices) == chosen_before:
                for parent in parents[::-1]:
                    self._share_out(int(parent))
            if len(self.choices) == chosen_before:
                return

    def _clear_zones(self, parents: Ints) -> None:
        limits, grid = self._proposal.limits, self._grid
        violated = self.flow.transformer_kva > limits.kva
        # A parent's overload is shared with its children, even when it supplies homes of its own.
        violated[parents] = False
        violated[
            grid.topology.home_transformer[grid.terminal_home[self.flow.terminal_pu < limits.min_pu]]
        ] = True
        choices: list[Choice] = []
        for transformer in np.flatnonzero(violated & (self._flexibility_kw() > 0)):
            selection = self._open(int(transformer))
            if transformer in parents:
                selection.lift_low_voltages()
            else:
                selection.clear_own_violations()
            choices += selection.choices
        self._apply(choices)

    def _share_out(self, parent: int) -> None:
        """Ask the zones below for the parent's excess, in proportion to the flexibility they have left."""
        power = complex(self.flow.transformer_power[parent])
        needed_kw = excess_kw(power, self._proposal.limits.kva[parent], complex(1, self._kvar_per_kw))
        if needed_kw <= 0:
            return
        topology = self._grid.topology
        zones = np.unique(topology.home_transformer[topology.homes_below(parent)])
        flexibility_kw = self._flexibility_kw()
        zones = zones[flexibility_kw[zones] > 0]
        unasked_kw = np.cumsum(flexibility_kw[zones][::-1])[::-1]
        choices: list[Choice] = []
        for zone, remaining_kw in zip(zones, unasked_kw, strict=True):
            if needed_kw <= 0:
                break
            selection = self._open(int(zone))
            # Appliances are lumpy, so whatever one zone gives above its share is let off the others.
            share_kw = needed_kw * flexibility_kw[zone] / remaining_kw
            needed_kw -= selection.shed(share_kw, Violation(Cause.OVERLOAD, parent))
            choices += selection.choices
        self._apply(choices)

    def _flexibility_kw(self) -> Floats:
        relief_kw = self._proposal.offers.relief_kw * self._untaken
        return sum_by(self._offer_zone, relief_kw, len(self._grid.topology.transformers))

    def _open(self, transformer: int) -> Selection:
        proposal = self._proposal
        members = np.flatnonzero((self._offer_zone == transformer) & self._untaken)
        zone = Zone(self._grid, transformer, self.flow, self._kw, proposal.offers, members, self._kvar_per_kw)
        return Selection(zone, proposal.chooser(zone), proposal.limits, self._min_pu)

    def _apply(self, choices: list[Choice]) -> None:
        if not choices:
            return
        offers, taken = self._proposal.offers, np.array([choice.offer for choice in choices])
        relief_kw = sum_by(offers.home[taken], offers.relief_kw[taken], len(self._kw))
        self._untaken[taken] = False
        self._kw -= relief_kw
        self._kvar -= relief_kw * self._kvar_per_kw
        self.flow = self._grid.solve(self._kw, self._kvar, self.flow)
        self.choices += choices
