"""Each home's feeder, and its distance from its transformer."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from feederd.grid.circuit import Branch, Circuit
from feederd.model.arrays import Floats, Ints

BUSBAR = "busbar"
SHORTEST_LINE_M = 1e-6  # keeps a bus strictly further out than the one that feeds it


def trace_feeders(
    circuit: Circuit, closed_lines: Ints, heads: Mapping[int, str]
) -> tuple[tuple[str, ...], Ints, Floats]:
    """Return the feeders' names, and each home's feeder and distance in metres.

    `heads` gives the transformer at each bus where one delivers. In a mesh the shortest route counts.
    """
    lines: dict[tuple[int, int], Branch] = {}
    for line in sorted((circuit.branches[index] for index in closed_lines), key=lambda line: line.length_m):
        lines.setdefault((min(line.buses), max(line.buses)), line)
    ends = np.array(list(lines), dtype=np.int32).reshape(-1, 2)
    lengths = [max(line.length_m, SHORTEST_LINE_M) for line in lines.values()]
    graph = sparse.csr_array((lengths, (ends[:, 0], ends[:, 1])), shape=(len(circuit.buses),) * 2)
    distance_m, previous, _ = dijkstra(
        graph, directed=False, indices=list(heads), min_only=True, return_predecessors=True
    )

    home_buses = circuit.home_bus.tolist()
    inhabited = set(home_buses)
    onward = _routes_to_homes(inhabited, previous.tolist())
    bus_feeder = {}
    for head, transformer in heads.items():
        bus_feeder[head] = f"{transformer}/{BUSBAR}"
        busbar = _find_busbar(head, onward, inhabited)
        for first in onward[busbar]:
            feeder = f"{transformer}/{lines[min(busbar, first), max(busbar, first)].name}"
            waiting = [first]
            while waiting:
                bus = waiting.pop()
                bus_feeder[bus] = feeder
                waiting += onward[bus]

    numbers: dict[str, int] = {}
    home_feeder = [numbers.setdefault(bus_feeder[bus], len(numbers)) for bus in home_buses]
    return tuple(numbers), np.array(home_feeder, dtype=np.int64), distance_m[circuit.home_bus].round(3)


def _routes_to_homes(inhabited: set[int], previous: list[int]) -> defaultdict[int, list[int]]:
    """Map each bus to the next ones out that lead to a home."""
    onward = defaultdict(list)
    seen = set()
    for bus in inhabited:
        while bus not in seen and previous[bus] >= 0:
            seen.add(bus)
            onward[previous[bus]].append(bus)
            bus = previous[bus]
    return onward


def _find_busbar(head: int, onward: Mapping[int, list[int]], inhabited: set[int]) -> int:
    """Walk down to the first fork. A home on the way shows that the line is itself the feeder."""
    bus = head
    while len(onward[bus]) == 1 and bus not in inhabited:
        bus = onward[bus][0]
    return head if bus in inhabited else bus
