"""Write a site's transformers, lines, laterals and phase balance as the market's limits."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy import sparse

from feederd.grid.circuit import SEVERAL_PHASES
from feederd.grid.loadflow import Grid
from feederd.grid.topology import group_indices
from feederd.markets.nodal.laterals import Laterals
from feederd.markets.nodal.limits import Limits
from feederd.markets.nodal.supply import reference_price
from feederd.model.arrays import Complexes, Floats, Ints
from feederd.model.settings import LimitKind, Settings

# The share of a rating that is left for the load after losses. The load flow corrects it where it is wrong.
AFTER_LOSSES = 0.97
LIMIT_PRICE_IN_FLAT_PRICES = 2.0
NEGLIGIBLE_WEIGHT = 0.02


@dataclass(frozen=True)
class Rows:
    """The rows that cap some flows' import, and those that cap their export."""

    inward: Ints
    outward: Ints


@dataclass(frozen=True)
class _Block:
    """`kind` is None for voltage, which is never hard."""

    kind: LimitKind | None
    names: Sequence[str]
    by_home: sparse.csr_array
    limit_kw: Floats
    reserving: bool


class SiteLimits:
    """`limits`, and where in them the load flow's figures belong.

    A conductor's `heading` is the unit phasor along which its homes' current flows.
    """

    def __init__(self, grid: Grid, laterals: Laterals, settings: Settings) -> None:
        self._grid, self._laterals, self._settings = grid, laterals, settings
        self._blocks: list[_Block] = []
        self.power_factor = settings.homes.power_factor
        self.power_per_kw = complex(1, np.tan(np.arccos(self.power_factor)))
        self.transformers = np.flatnonzero(np.isfinite(grid.topology.limit_kva))

        self.conductors, self.heading, self.amps_per_kw, by_home = self._trace_conductors()
        watched = grid.watch.conductors
        self.line_rows = self._add_both_ways(
            LimitKind.LINE,
            [f"line {watched.lines[line]}" for line in watched.line[self.conductors]],
            by_home,
            watched.limit_amps[self.conductors] / self.amps_per_kw * AFTER_LOSSES,
        )
        self.transformer_rows = self._add_transformers()
        self._add_laterals()
        self._add_phase_balance()
        self.voltage_rows = self._add_both_ways(
            None,
            [f"voltage {name}" for name in laterals.names],
            laterals.members,
            np.full(len(laterals), np.inf),
        )
        self.limits = self._stack()

    def _trace_conductors(self) -> tuple[Ints, Complexes, Floats, sparse.csr_array]:
        """Find the conductors that homes load, and weigh the homes so that the heaviest node counts once."""
        grid, topology = self._grid, self._grid.topology
        shape = len(grid.watch.conductors.line), len(grid.homes)
        rows, homes, amps = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty(0, np.complex128)]
        if shape[0]:
            idle = grid.solve(np.zeros(shape[1]), np.zeros(shape[1]))
            for transformer in np.unique(topology.home_transformer).tolist():
                loading = grid.loading(transformer, idle, self.power_per_kw)
                size = np.abs(loading.amps_per_kw)
                row, home = np.nonzero(size > NEGLIGIBLE_WEIGHT * size.max(axis=1, keepdims=True))
                rows.append(loading.conductors[row])
                homes.append(topology.homes_of(transformer)[home])
                amps.append(loading.amps_per_kw[row, home])
        phasors = sparse.csr_array(
            (np.concatenate(amps), (np.concatenate(rows), np.concatenate(homes))), shape
        )
        heading = np.exp(1j * np.angle(phasors.sum(axis=1)))
        along = sparse.csr_array((sparse.diags_array(heading.conj()) @ phasors).real)
        by_node = self._average_by_node(along).tocoo()
        amps_per_kw = np.zeros(shape[0])
        np.maximum.at(amps_per_kw, by_node.row, np.abs(by_node.data))
        loaded = np.flatnonzero(amps_per_kw > 0)
        by_home = sparse.csr_array(sparse.diags_array(1 / amps_per_kw[loaded]) @ along[loaded])
        return loaded, heading[loaded], amps_per_kw[loaded], by_home

    def _add_transformers(self) -> Rows:
        topology = self._grid.topology
        below = [topology.homes_below(transformer) for transformer in self.transformers.tolist()]
        return self._add_both_ways(
            LimitKind.TRANSFORMER,
            [f"transformer {topology.transformers[transformer]}" for transformer in self.transformers],
            _mark(below, len(self._grid.homes)),
            topology.limit_kva[self.transformers] * self.power_factor * AFTER_LOSSES,
        )

    def _add_laterals(self) -> None:
        nodal, names = self._settings.nodal, self._laterals.names
        own = {name.lower(): kw for name, kw in nodal.lateral_limits_kw.items()}
        limit_kw = np.array([own.get(name, nodal.lateral_limit_kw or np.inf) for name in names])
        nodes = np.flatnonzero(np.isfinite(limit_kw))
        labels = [f"lateral {names[node]}" for node in nodes]
        self._add_both_ways(LimitKind.LATERAL, labels, self._laterals.members[nodes], limit_kw[nodes])

    def _add_phase_balance(self) -> None:
        """Compare the phases that have homes, among each transformer's own."""
        gamma_kw, imbalance_kva = (
            self._settings.nodal.phase_balance_kw,
            self._settings.network.max_imbalance_kva,
        )
        if gamma_kw is None and imbalance_kva is not None:
            gamma_kw = imbalance_kva * self.power_factor * AFTER_LOSSES
        if gamma_kw is None:
            return
        topology, homes = self._grid.topology, len(self._grid.homes)
        names, heavy, light = [], [], []
        for transformer, name in enumerate(topology.transformers):
            zone = topology.homes_of(transformer)
            phases = [zone[on] for on in group_indices(topology.home_phase[zone], SEVERAL_PHASES) if len(on)]
            for one, other in permutations(phases, 2):
                names.append(f"phase balance {name}")
                heavy.append(one)
                light.append(other)
        by_home = _mark(heavy, homes) - _mark(light, homes)
        self._add(_Block(LimitKind.PHASE_BALANCE, names, by_home, np.full(len(names), gamma_kw), False))

    def _add_both_ways(
        self, kind: LimitKind | None, names: Sequence[str], by_home: sparse.csr_array, limit_kw: Floats
    ) -> Rows:
        return Rows(
            self._add(_Block(kind, names, by_home, limit_kw, reserving=True)),
            self._add(_Block(kind, names, -by_home, limit_kw, reserving=False)),
        )

    def _add(self, block: _Block) -> Ints:
        first = sum(len(each.names) for each in self._blocks)
        self._blocks.append(block)
        return np.arange(first, first + len(block.names))

    def _average_by_node(self, by_home: sparse.csr_array) -> sparse.csr_array:
        laterals = self._laterals
        return sparse.csr_array(by_home @ laterals.members.T @ sparse.diags_array(1 / laterals.home_count))

    def _stack(self) -> Limits:
        nodal, blocks = self._settings.nodal, self._blocks
        usual_price = nodal.limit_price or LIMIT_PRICE_IN_FLAT_PRICES * reference_price(self._settings)
        prices = [
            nodal.limit_prices.get(each.kind, usual_price) if each.kind else usual_price for each in blocks
        ]
        sizes = [len(block.names) for block in blocks]
        by_home = sparse.csr_array(sparse.vstack([block.by_home for block in blocks], format="csr"))
        by_node = self._average_by_node(by_home)
        by_node.sort_indices()
        return Limits(
            names=tuple(name for block in blocks for name in block.names),
            by_home=by_home,
            by_node=by_node,
            limit_kw=np.concatenate([block.limit_kw for block in blocks]),
            price=np.repeat(prices, sizes),
            hard=np.repeat([block.kind in nodal.hard_limits for block in blocks], sizes),
            reserving=np.repeat([block.reserving for block in blocks], sizes),
            series=_find_series(by_node, 2 * len(self.conductors)),
        )


def _mark(groups: Sequence[Ints], homes: int) -> sparse.csr_array:
    """A row for each group, with a one for each of its homes."""
    columns = np.concatenate([np.empty(0, np.int64), *groups])
    starts = np.cumsum([0, *map(len, groups)])
    return sparse.csr_array((np.ones(len(columns)), columns, starts), (len(groups), homes))


def _find_series(by_node: sparse.csr_array, line_rows: int) -> Ints:
    """Point each line's row at the first with the same weights, so that a lateral pays once for its spans."""
    series = np.arange(by_node.shape[0])
    first: dict[tuple[bytes, bytes], int] = {}
    for row in range(line_rows):
        span = slice(by_node.indptr[row], by_node.indptr[row + 1])
        steps = np.rint(by_node.data[span] / NEGLIGIBLE_WEIGHT).astype(np.int64)
        key = by_node.indices[span][steps != 0].tobytes(), steps[steps != 0].tobytes()
        series[row] = first.setdefault(key, row)
    return series
