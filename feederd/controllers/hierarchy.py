"""Selection over a tree of transformers, confirmed by the full load flow."""

import numpy as np

from feederd.controllers.selection import Choice, Selection, Violation, excess_kw
from feederd.controllers.situation import Proposal
from feederd.controllers.voltages import Voltages
from feederd.controllers.zone import Zone
from feederd.grid.loadflow import Flow
from feederd.model.arrays import Bools, Floats, Ints, sum_by
from feederd.model.command import Cause
from feederd.model.reading import kvar_per_kw
from feederd.model.settings import Settings

# Each pass starts from a fresh load flow. Most cycles need two or three; climbing out of a collapse, dozens.
_MAX_PASSES = 200


class Clearing:
    """One cycle's search. `flow` always holds the load flow with every choice so far applied."""

    def __init__(
        self,
        voltages: Voltages,
        proposal: Proposal,
        kvar: Floats,
        flow: Flow,
        blind: Bools,
        settings: Settings,
    ) -> None:
        """Nothing is shed for the overload of a transformer that is `blind`."""
        self._voltages = voltages
        self._grid = grid = voltages.grid
        self._proposal = proposal
        self._kw, self._kvar = proposal.expected_kw.copy(), kvar.copy()
        self._blind = blind
        self._kvar_per_kw = kvar_per_kw(settings.homes.power_factor)
        self._min_pu = settings.network.min_pu
        self._offer_zone = grid.topology.home_transformer[proposal.offers.home]
        self._untaken = np.ones(len(self._offer_zone), dtype=bool)
        self.flow = flow
        self.choices: list[Choice] = []

    @property
    def held_kw(self) -> Floats:
        """The load that the choices take off each home."""
        return self._proposal.expected_kw - self._kw

    def run(self) -> None:
        """Clear the caps, then each transformer's own violations, then what is left of each parent's."""
        parents = np.unique(self._grid.topology.parent[self._grid.topology.parent >= 0])
        for _ in range(_MAX_PASSES):
            chosen_before = len(self.choices)
            for cap in range(len(self._proposal.limits.caps)):
                self._clear_cap(cap)
            if len(self.choices) == chosen_before:
                self._clear_zones(parents)
            if len(self.choices) == chosen_before:
                for parent in parents[~self._blind[parents]][::-1]:
                    self._clear_parent(int(parent))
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
        for transformer in np.flatnonzero(violated & (self._flexibility_kw(self._untaken) > 0)):
            selection = self._open(int(transformer), self._untaken)
            if transformer in parents:
                selection.lift_low_voltages()
            else:
                selection.clear_own_violations()
            choices += selection.choices
        self._apply(choices)

    def _clear_cap(self, position: int) -> None:
        cap = self._proposal.limits.caps[position]
        power = cap.power(self.flow)
        self._share_out(power, cap.kva, cap.homes, Violation(Cause.OVERRIDE, position))

    def _clear_parent(self, parent: int) -> None:
        power, limit_kva = complex(self.flow.transformer_power[parent]), self._proposal.limits.kva[parent]
        homes = self._grid.topology.homes_below(parent)
        self._share_out(power, limit_kva, homes, Violation(Cause.OVERLOAD, parent))

    def _share_out(self, power: complex, limit_kva: float, homes: Ints, violation: Violation) -> None:
        """Ask the zones of these homes for their excess, in proportion to the flexibility they have left."""
        needed_kw = excess_kw(power, limit_kva, complex(1, self._kvar_per_kw))
        if needed_kw <= 0:
            return
        eligible = self._untaken & np.isin(self._proposal.offers.home, homes)
        flexibility_kw = self._flexibility_kw(eligible)
        zones = np.flatnonzero(flexibility_kw > 0)
        unasked_kw = np.cumsum(flexibility_kw[zones][::-1])[::-1]
        choices: list[Choice] = []
        for zone, remaining_kw in zip(zones, unasked_kw, strict=True):
            if needed_kw <= 0:
                break
            selection = self._open(int(zone), eligible)
            # Appliances are lumpy, so whatever one zone gives above its share is let off the others.
            share_kw = needed_kw * flexibility_kw[zone] / remaining_kw
            needed_kw -= selection.shed(share_kw, violation)
            choices += selection.choices
        self._apply(choices)

    def _flexibility_kw(self, eligible: Bools) -> Floats:
        relief_kw = self._proposal.offers.relief_kw * eligible
        return sum_by(self._offer_zone, relief_kw, len(self._grid.topology.transformers))

    def _open(self, transformer: int, eligible: Bools) -> Selection:
        proposal = self._proposal
        members = np.flatnonzero((self._offer_zone == transformer) & eligible)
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
        self.flow = self._voltages.solve(self._kw, self._kvar, self.flow)
        self.choices += choices
