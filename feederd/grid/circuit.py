"""A network as an importer reads it: branches with primitive admittances, and homes' terminals.

A node is one conductor at one bus. Every quantity is in volts, amperes and siemens.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from feederd.model.arrays import Complexes, Floats, Ints
from feederd.model.errors import FeederdError

EARTH = -1
SEVERAL_PHASES = 3


class BranchKind(Enum):
    """A line is anything in series that keeps the voltage level: a cable, a switch or a reactor."""

    SOURCE = "source"
    LINE = "line"
    TRANSFORMER = "transformer"
    SHUNT = "shunt"


@dataclass(frozen=True, slots=True)
class Branch:
    """One element. The currents that flow into it are `admittance @ volts[nodes] - source_amps`."""

    kind: BranchKind
    element: str  # as the file knows it, such as "line.l7"
    name: str
    buses: tuple[int, ...]  # one for each end
    nodes: Ints  # end by end, equally many for each; EARTH where a conductor is earthed
    admittance: Complexes
    length_m: float = 0.0
    rated_amps: float = np.nan
    rated_kva: float = np.nan
    rated_volts: tuple[float, ...] = ()  # phase to neutral, at each end of a transformer or source
    source_amps: Complexes | None = None


@dataclass(frozen=True)
class Terminals:
    """The pairs of nodes that homes draw current across, sorted by home."""

    home: Ints
    from_node: Ints
    to_node: Ints
    phase: Ints  # 0, 1 or 2; SEVERAL_PHASES between two phases

    @classmethod
    def from_rows(cls, rows: Sequence[tuple[int, int, int, int]]) -> "Terminals":
        """Build the columns from one (home, from node, to node, phase) for each terminal."""
        return cls(*np.array(rows, dtype=np.int64).reshape(-1, 4).T.copy())


@dataclass(frozen=True)
class Circuit:
    """Everything in service in a network file."""

    buses: tuple[str, ...]
    bus_volts: Floats  # rated, phase to neutral; NaN where the file does not say
    node_bus: Ints
    branches: tuple[Branch, ...]
    homes: tuple[str, ...]
    home_bus: Ints
    terminals: Terminals
    voltage_bases: tuple[float, ...] = ()  # phase to neutral: the levels that the file declares


@dataclass(frozen=True)
class Fault:
    """Why a circuit cannot be solved. `subject` is a branch's element, a home's index, or None."""

    subject: str | int | None
    cause: str


class CircuitError(FeederdError):
    """A circuit that cannot be solved, with every fault that was found in it."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(fault.cause for fault in self.faults)


def stack_branches(branches: Sequence[Branch]) -> Iterator[tuple[Ints, Ints, Complexes]]:
    """Yield the indices, nodes and admittances of equally sized branches, as one array each."""
    by_size = defaultdict(list)
    for index, branch in enumerate(branches):
        by_size[len(branch.nodes)].append(index)
    for indices in by_size.values():
        yield (
            np.array(indices, dtype=np.int64),
            np.array([branches[index].nodes for index in indices]),
            np.array([branches[index].admittance for index in indices]),
        )
