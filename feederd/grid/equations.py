"""The nodal equations of a network, as sparse matrices."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from feederd.grid.circuit import EARTH, stack_branches
from feederd.grid.network import Network
from feederd.model.arrays import Complexes, Ints

ANCHOR_SIEMENS = 1.0


@dataclass(frozen=True)
class Equations:
    """`admittance @ volts = source_amps - terminals.T @ terminal_amps`, and the transformers' meters.

    A meter sits on one conductor of a transformer's outlet. `meters @ volts + meter_offset` gives
    every meter's voltage, and then the current that each delivers.
    """

    admittance: sparse.csr_array
    source_amps: Complexes
    terminals: sparse.csr_array
    meters: sparse.csr_array
    meter_offset: Complexes
    first_meter: Ints  # of each transformer


class Entries:
    """The entries of a sparse matrix, gathered block by block. Those at EARTH are dropped."""

    def __init__(self) -> None:
        self._rows = [np.empty(0, dtype=np.int32)]
        self._columns = [np.empty(0, dtype=np.int32)]
        self._values = [np.empty(0, dtype=np.complex128)]

    def add(self, rows: Ints, columns: Ints, values: Complexes | float) -> None:
        """Add entries; the three arguments are broadcast together."""
        row, column, value = np.broadcast_arrays(rows, columns, values)
        kept = (row != EARTH) & (column != EARTH) & (value != 0)
        self._rows.append(row[kept].astype(np.int32))
        self._columns.append(column[kept].astype(np.int32))
        self._values.append(value[kept])

    def to_matrix(self, rows: int, columns: int) -> sparse.csr_array:
        """Build the matrix, summing entries in the same place."""
        places = np.concatenate(self._rows), np.concatenate(self._columns)
        return sparse.csr_array((np.concatenate(self._values), places), shape=(rows, columns))


def write_equations(network: Network) -> Equations:
    """Stamp every branch, terminal and meter into its matrix."""
    circuit = network.circuit
    node_count = len(circuit.node_bus)
    supplied = np.append(network.bus_supplied[circuit.node_bus], False)
    admittance = Entries()
    for _, nodes, primitive in stack_branches(circuit.branches):
        kept = np.where(supplied[nodes], nodes, EARTH)
        admittance.add(kept[:, :, None], kept[:, None, :], primitive)
    # An anchor fixes the voltage of a conductor that carries no current, and changes nothing else.
    anchors = np.union1d(network.floating_nodes, np.flatnonzero(~supplied[:-1]))
    admittance.add(anchors, anchors, ANCHOR_SIEMENS)

    source_amps = np.zeros(node_count + 1, dtype=np.complex128)
    for branch in circuit.branches:
        if branch.source_amps is not None:
            np.add.at(source_amps, branch.nodes, branch.source_amps)

    terminals = Entries()
    rows = np.arange(len(circuit.terminals.home))
    terminals.add(rows, circuit.terminals.from_node, 1.0)
    terminals.add(rows, circuit.terminals.to_node, -1.0)
    return Equations(
        admittance.to_matrix(node_count, node_count),
        source_amps[:-1],
        terminals.to_matrix(len(rows), node_count),
        *_place_meters(network),
    )


def _place_meters(network: Network) -> tuple[sparse.csr_array, Complexes, Ints]:
    volts, amps = Entries(), Entries()
    offset: list[complex] = []
    first_meter = []
    for outlets in network.outlets:
        first_meter.append(len(offset))
        for outlet in outlets:
            branch = network.circuit.branches[outlet.branch]
            conductors = (
                np.arange(len(branch.nodes)).reshape(len(branch.buses), -1)[list(outlet.ends)].ravel()
            )
            rows = len(offset) + np.arange(len(conductors))
            volts.add(rows, branch.nodes[conductors], 1.0)
            amps.add(rows[:, None], branch.nodes, -branch.admittance[conductors])
            offset.extend([0j] * len(rows) if branch.source_amps is None else branch.source_amps[conductors])
    shape = len(offset), len(network.circuit.node_bus)
    return (
        sparse.vstack([volts.to_matrix(*shape), amps.to_matrix(*shape)], format="csr"),
        np.concatenate([np.zeros(len(offset)), offset]),
        np.array(first_meter, dtype=np.int64),
    )
