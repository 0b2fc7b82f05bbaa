"""Selection over a tree of transformers, confirmed by the full load flow."""

from collections.abc import Callable

import numpy as np

from feederd.controllers.selection import Choice, Selection, excess_kw
from feederd.controllers.situation import Proposal
from feederd.controllers.strains import Strains
from feederd.controllers.violation import Violation
from feederd.controllers.voltages import Voltages
from feederd.controllers.zone import Zone
from feederd.grid.loadflow import Flow
from feederd.grid.watch import imbalance_kva
from feederd.model.arrays import Bools, Floats, Ints, sum_by
from feederd.model.command import Cause
from feederd.model.reading import kvar_per_kw
from feederd.model.settings import Policy, Settings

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
        watched = len(grid.watch.conductors.lines) + len(grid.watch.balanced)
        self._holds_strains = watched > 0 and settings.control.policy != Policy.POWER_ONLY
        self._offer_zone = grid.topology.home_transformer[proposal.offers.home]
        self._untaken = np.ones(len(self._offer_zone), dtype=bool)
        self.flow = flow
        self.choices: list[Choice] = []

    @property
    def held_kw(self) -> Floats:
        """The load that the choices take off each home."""
        return self._proposal.expected_kw - self._kw

    def run(self) -> None:
        """Clear the caps, then each transformer's own violations, then what is left of those they share."""
        parents = np.unique(self._grid.topology.parent[self._grid.topology.parent >= 0])
        for _ in range(_MAX_PASSES):
            chosen_before = len(self.choices)
            for cap in range(len(self._proposal.limits.caps)):
                self._clear_cap(cap)
            if len(self.choices) == chosen_before:
                self._clear_zones(parents)
            if len(self.choices) == chosen_before:
                self._clear_shared_strains(parents)
            if len(self.choices) == chosen_before:
                for parent in parents[~self._blind[parents]][::-1]:
                    self._clear_parent(int(parent))
            if len(self.choices) == chosen_before:
                return

    def _clear_zones(self, parents: Ints) -> None:
        limits, grid = self._proposal.limits, self._grid
        violated = self.flow.transformer_kva > limits.kva
        violated[[transformer for transformer, _ in self._find_strains() if transformer >= 0]] = True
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

    def _find_strains(self) -> list[tuple[int, Violation]]:
        """Each conductor and imbalance beyond its limit, least loaded first, with its transformer."""
        if not self._holds_strains:
            return []
        watch, limits, amps = self._grid.watch, self._proposal.limits, np.abs(self.flow.conductor_amps)
        conductors = np.flatnonzero(amps > limits.amps)
        conductors = conductors[np.argsort((amps * watch.conductors.kva_per_amp)[conductors], kind="stable")]
        uneven = np.flatnonzero(imbalance_kva(self.flow.phase_power) > limits.imbalance_kva)
        return [
            *(
                (watch.conductors.transformer.item(at), Violation(Cause.LINE_OVERLOAD, int(at)))
                for at in conductors
            ),
            *((watch.balanced.item(at), Violation(Cause.IMBALANCE, int(at))) for at in uneven),
        ]

    def _clear_shared_strains(self, parents: Ints) -> None:
        """Clear the lines and phases that carry more than one zone."""
        topology = self._grid.topology
        for transformer, violation in self._find_strains():
            if transformer < 0:
                self._share_strain(violation, self._untaken)
            elif transformer in parents and not self._blind[transformer]:
                below = np.isin(self._proposal.offers.home, topology.homes_below(transformer))
                self._share_strain(violation, self._untaken & below)

    def _share_strain(self, violation: Violation, eligible: Bools) -> None:
        needed_kva, flexibility_kva = 0.0, np.zeros(len(self._grid.topology.transformers))
        for zone in np.unique(self._offer_zone[eligible]):
            members = self._members(zone, eligible)
            strains = self._strains(int(zone), members)
            needed_kva = max(needed_kva, strains.excess_kva(violation))
            flexibility_kva[zone] = strains.effect(violation) @ self._proposal.offers.relief_kw[members]
        self._ask_zones(
            needed_kva, flexibility_kva, eligible, lambda selection, kva: selection.relieve(kva, violation)
        )

    def _clear_cap(self, position: int) -> None:
        cap = self._proposal.limits.caps[position]
        power = cap.power(self.flow)
        self._share_out(power, cap.kva, cap.homes, Violation(Cause.OVERRIDE, position))

    def _clear_parent(self, parent: int) -> None:
        power, limit_kva = complex(self.flow.transformer_power[parent]), self._proposal.limits.kva[parent]
        homes = self._grid.topology.homes_below(parent)
        self._share_out(power, limit_kva, homes, Violation(Cause.OVERLOAD, parent))

    def _share_out(self, power: complex, limit_kva: float, homes: Ints, violation: Violation) -> None:
        needed_kw = excess_kw(power, limit_kva, complex(1, self._kvar_per_kw))
        if needed_kw <= 0:
            return
        eligible = self._untaken & np.isin(self._proposal.offers.home, homes)
        flexibility_kw = self._flexibility_kw(eligible)
        self._ask_zones(
            needed_kw, flexibility_kw, eligible, lambda selection, kw: selection.shed(kw, violation)
        )

    def _ask_zones(
        self, needed: float, flexibility: Floats, eligible: Bools, ask: Callable[[Selection, float], float]
    ) -> None:
        """Ask each zone in proportion to the flexibility that it has left. `ask` returns what it gave."""
        zones = np.flatnonzero(flexibility > 0)
        unasked = np.cumsum(flexibility[zones][::-1])[::-1]
        choices: list[Choice] = []
        for zone, remaining in zip(zones, unasked, strict=True):
            if needed <= 0:
                break
            selection = self._open(int(zone), eligible)
            # Appliances are lumpy, so whatever one zone gives above its share is let off the others.
            needed -= ask(selection, needed * flexibility[zone] / remaining)
            choices += selection.choices
        self._apply(choices)

    def _flexibility_kw(self, eligible: Bools) -> Floats:
        relief_kw = self._proposal.offers.relief_kw * eligible
        return sum_by(self._offer_zone, relief_kw, len(self._grid.topology.transformers))

    def _open(self, transformer: int, eligible: Bools) -> Selection:
        proposal = self._proposal
        members = self._members(transformer, eligible)
        zone = Zone(self._grid, transformer, self.flow, self._kw, proposal.offers, members, self._kvar_per_kw)
        strains = self._strains(transformer, members) if self._holds_strains else None
        return Selection(zone, proposal.chooser(zone), proposal.limits, self._min_pu, strains)

    def _members(self, transformer: int, eligible: Bools) -> Ints:
        return np.flatnonzero((self._offer_zone == transformer) & eligible)

    def _strains(self, transformer: int, members: Ints) -> Strains:
        limits, offers = self._proposal.limits, self._proposal.offers
        return Strains(
            self._grid, transformer, self.flow, limits, offers, members, complex(1, self._kvar_per_kw)
        )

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
