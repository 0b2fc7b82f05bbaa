"""Which transformer supplies each bus, found by walking out from the sources.

A region is a set of buses joined by lines, meshed or not. A bank is the transformers, nearly always
one, that feed the same region from the same side.
"""

from collections import defaultdict, deque
from dataclasses import dataclass, field

import numpy as np

from feederd.grid.circuit import BranchKind, Circuit, CircuitError, Fault
from feederd.grid.continuity import closed_ends, label_components
from feederd.model.arrays import Floats, Ints

UNSUPPLIED = -1
SOURCES = 0  # the bank that holds the sources
VOLTAGE_BASE_TOLERANCE = 0.15


@dataclass(frozen=True)
class Outlet:
    """The ends through which a transformer or a source delivers power."""

    branch: int
    ends: tuple[int, ...]


@dataclass
class Bank:
    """Transformers in parallel, and the bank that supplies them."""

    parent: int
    outlets: list[Outlet] = field(default_factory=list)


@dataclass(frozen=True)
class Supply:
    """The banks, parents before children, and what they mean for each bus."""

    banks: list[Bank]
    bus_bank: Ints
    bus_volts: Floats  # rated, phase to neutral


def trace_supply(circuit: Circuit, closed_lines: Ints) -> Supply:
    """Walk from the sources through every transformer. Raises CircuitError if they form a loop."""
    ends = np.array([circuit.branches[line].buses for line in closed_lines], dtype=np.int64).reshape(-1, 2)
    walk = _Walk(circuit, label_components(len(circuit.buses), ends[:, 0], ends[:, 1]))
    walk.run()
    if walk.faults:
        raise CircuitError(walk.faults)
    volts = _snap_to_bases(walk.region_volts, circuit.voltage_bases)[walk.bus_region]
    stated = ~np.isnan(circuit.bus_volts)
    return Supply(walk.banks, walk.region_bank[walk.bus_region], np.where(stated, circuit.bus_volts, volts))


def _snap_to_bases(volts: Floats, bases: tuple[float, ...]) -> Floats:
    """Prefer a declared level to a winding's rating: a 433 V winding often feeds a 400 V network."""
    if not bases:
        return volts
    gaps = np.abs(volts[:, None] / np.array(bases) - 1)
    return np.where(gaps.min(axis=1) <= VOLTAGE_BASE_TOLERANCE, np.array(bases)[gaps.argmin(axis=1)], volts)


class _Walk:
    def __init__(self, circuit: Circuit, bus_region: Ints) -> None:
        self.branches = circuit.branches
        self.bus_region = bus_region
        self.region_bank = np.full(len(bus_region), UNSUPPLIED, dtype=np.int64)
        self.region_volts = np.full(len(bus_region), np.nan)
        self.banks = [Bank(parent=-1)]
        self.faults: list[Fault] = []
        self.waiting: deque[int] = deque()

    def run(self) -> None:
        attached = defaultdict(list)
        uncrossed = {}
        for index, branch in enumerate(self.branches):
            if branch.kind is BranchKind.SOURCE:
                self._supply(SOURCES, Outlet(index, (0,)))
            elif branch.kind is BranchKind.TRANSFORMER:
                uncrossed[index] = closed_ends(branch)
                for end in uncrossed[index]:
                    attached[self._region(index, end)].append(index)
        while self.waiting:
            region = self.waiting.popleft()
            for index in attached[region]:
                if ends := uncrossed.pop(index, None):
                    onward = tuple(end for end in ends if self._region(index, end) != region)
                    self._cross(int(self.region_bank[region]), Outlet(index, onward))

    def _region(self, branch: int, end: int) -> int:
        return int(self.bus_region[self.branches[branch].buses[end]])

    def _cross(self, parent: int, outlet: Outlet) -> None:
        met = {int(self.region_bank[self._region(outlet.branch, end)]) for end in outlet.ends} - {UNSUPPLIED}
        if outlet.ends and not met:
            self.banks.append(Bank(parent))
            self._supply(len(self.banks) - 1, outlet)
        elif len(met) == 1 and self.banks[min(met)].parent == parent:
            self._supply(min(met), outlet)
        else:
            branch = self.branches[outlet.branch]
            cause = (
                f"transformer {branch.name} closes a loop: its far side is also supplied by another route. "
                "Transformers may be in parallel only if the same transformer or source supplies them; "
                "open a switch in the loop"
            )
            self.faults.append(Fault(branch.element, cause))

    def _supply(self, bank: int, outlet: Outlet) -> None:
        self.banks[bank].outlets.append(outlet)
        for end in outlet.ends:
            region = self._region(outlet.branch, end)
            if self.region_bank[region] == UNSUPPLIED:
                self.region_bank[region] = bank
                self.region_volts[region] = self.branches[outlet.branch].rated_volts[end]
                self.waiting.append(region)
