"""Runs of lines in series, which carry the same current and so need only one meter."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from feederd.grid.circuit import EARTH, Branch, BranchKind, Circuit
from feederd.grid.continuity import follow_conductors, label_components
from feederd.grid.network import Network


def find_weakest_lines(network: Network, limits_amps: Mapping[str, float]) -> list[Branch]:
    """The line with the lowest limit in each run. Lines that are open, or lead to nothing, are left out."""
    if not limits_amps:
        return []
    circuit = network.circuit
    closed = [circuit.branches[index] for index in follow_conductors(circuit).closed_lines]
    lines = [line for line in closed if network.bus_supplied[line.buses[0]]]
    tapped = _find_tapped_buses(circuit)
    at_bus = _prune_dead_ends(lines, tapped)
    joints = [tuple(met) for bus, met in at_bus.items() if len(met) == 2 and bus not in tapped]
    run = label_components(len(lines), *np.array(joints, dtype=np.int64).reshape(-1, 2).T)
    limited = {index for met in at_bus.values() for index in met if lines[index].name in limits_amps}
    weakest: dict[int, int] = {}
    for index in sorted(limited, key=lambda index: (limits_amps[lines[index].name], index)):
        weakest.setdefault(int(run[index]), index)
    return [lines[index] for index in sorted(weakest.values())]


def _find_tapped_buses(circuit: Circuit) -> set[int]:
    """The buses at which current can leave the lines."""
    tapped = set(circuit.home_bus.tolist())
    for branch in circuit.branches:
        if branch.kind is not BranchKind.LINE or EARTH in branch.nodes:
            tapped.update(branch.buses)
    return tapped


def _prune_dead_ends(lines: list[Branch], tapped: set[int]) -> dict[int, set[int]]:
    """Map each bus to the lines that meet there and lead somewhere."""
    at_bus = defaultdict(set)
    for index, line in enumerate(lines):
        for bus in line.buses:
            at_bus[bus].add(index)
    waiting = list(at_bus)
    while waiting:
        bus = waiting.pop()
        if len(at_bus[bus]) == 1 and bus not in tapped:
            index = at_bus[bus].pop()
            for end in lines[index].buses:
                at_bus[end].discard(index)
                waiting.append(end)
    return at_bus
