"""A circuit that has been traced and found sound: what importers yield."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from feederd.grid.circuit import SEVERAL_PHASES, BranchKind, Circuit, CircuitError, Fault, stack_branches
from feederd.grid.continuity import Continuity, follow_conductors
from feederd.grid.feeders import trace_feeders
from feederd.grid.supply import SOURCES, UNSUPPLIED, Outlet, Supply, trace_supply
from feederd.grid.topology import SOURCE, Topology
from feederd.model.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Network:
    """A circuit with its tree of transformers, each limited to its rating."""

    circuit: Circuit
    topology: Topology
    outlets: tuple[tuple[Outlet, ...], ...]  # where each transformer's power is measured
    bus_supplied: Bools
    bus_transformer: Ints  # -1 where none supplies the bus
    home_rated_volts: Floats  # phase to neutral
    floating_nodes: Ints
    notes: tuple[str, ...]  # what was skipped or assumed

    @property
    def homes(self) -> tuple[str, ...]:
        """The names of the homes, in lower case."""
        return self.circuit.homes

    @property
    def transformer_names(self) -> tuple[str, ...]:
        """The names that a limit may be given for, in lower case."""
        return self.topology.transformers


def build_network(circuit: Circuit, notes: Iterable[str] = ()) -> Network:
    """Trace a circuit. Raises CircuitError with every reason why it cannot be solved."""
    if faults := list(_check_elements(circuit)):
        raise CircuitError(faults)
    continuity = follow_conductors(circuit)
    supply = trace_supply(circuit, continuity.closed_lines)
    outlets, parent, bank_transformer = _arrange_transformers(circuit, supply)
    leading = [circuit.branches[group[0].branch] for group in outlets]
    names = tuple(SOURCE if branch.kind is BranchKind.SOURCE else branch.name for branch in leading)
    faults = list(_check_homes(circuit, continuity, supply))
    if names.count(SOURCE) > 1:
        faults.append(Fault(None, f"a transformer is named {SOURCE!r}, which here means the source itself"))
    if faults:
        raise CircuitError(faults)

    bus_transformer = np.where(supply.bus_bank == UNSUPPLIED, -1, bank_transformer[supply.bus_bank])
    head_buses = [
        circuit.branches[outlet.branch].buses[end]
        for group in outlets
        for outlet in group
        for end in outlet.ends
    ]
    feeders, home_feeder, home_distance_m = trace_feeders(
        circuit, continuity.closed_lines, {bus: names[bus_transformer[bus]] for bus in head_buses}
    )
    topology = Topology(
        transformers=names,
        parent=parent,
        limit_kva=np.array([np.inf if b.kind is BranchKind.SOURCE else b.rated_kva for b in leading]),
        home_transformer=bus_transformer[circuit.home_bus],
        feeders=feeders,
        home_feeder=home_feeder,
        home_phase=_find_home_phases(circuit),
        home_distance_m=home_distance_m,
    )
    return Network(
        circuit=circuit,
        topology=topology,
        outlets=outlets,
        bus_supplied=supply.bus_bank != UNSUPPLIED,
        bus_transformer=bus_transformer,
        home_rated_volts=supply.bus_volts[circuit.home_bus],
        floating_nodes=continuity.floating,
        notes=(*notes, *_describe_supply(circuit, supply)),
    )


def _arrange_transformers(
    circuit: Circuit, supply: Supply
) -> tuple[tuple[tuple[Outlet, ...], ...], Ints, Ints]:
    """Return each transformer's outlets and parent, and the transformer that holds each bank's homes.

    Transformers in parallel are chained, so that all of the shared homes are below each of them.
    """
    outlets: list[tuple[Outlet, ...]] = []
    parent = []
    bank_transformer = [-1]
    if (supply.bus_bank[circuit.home_bus] == SOURCES).any():
        outlets, parent, bank_transformer = [tuple(supply.banks[SOURCES].outlets)], [-1], [0]
    for bank in supply.banks[1:]:
        above = bank_transformer[bank.parent]
        for outlet in bank.outlets:
            parent.append(above)
            above = len(outlets)
            outlets.append((outlet,))
        bank_transformer.append(above)
    return tuple(outlets), np.array(parent, dtype=np.int64), np.array(bank_transformer, dtype=np.int64)


def _find_home_phases(circuit: Circuit) -> Ints:
    terminals = circuit.terminals
    _, first, count = np.unique(terminals.home, return_index=True, return_counts=True)
    return np.where(count == 1, terminals.phase[first], SEVERAL_PHASES)


def _check_elements(circuit: Circuit) -> Iterator[Fault]:
    if not circuit.homes:
        yield Fault(None, "the network has no load in service, and so no home")
    if not any(branch.kind is BranchKind.SOURCE for branch in circuit.branches):
        yield Fault(None, "the network has no source in service")
    for indices, _, admittance in stack_branches(circuit.branches):
        for index in indices[~np.isfinite(admittance).all(axis=(1, 2))]:
            element = circuit.branches[index].element
            yield Fault(element, f"{element} has an impedance that is zero or not a number")
    for branch in circuit.branches:
        if branch.kind is BranchKind.TRANSFORMER and not branch.rated_kva > 0:
            yield Fault(branch.element, f"{branch.element} must be rated above 0 kVA, not {branch.rated_kva}")
        if not all(0 < volts < np.inf for volts in branch.rated_volts):
            yield Fault(branch.element, f"{branch.element} must be rated above 0 kV")


def _check_homes(circuit: Circuit, continuity: Continuity, supply: Supply) -> Iterator[Fault]:
    terminals = circuit.terminals
    ends = np.stack([terminals.from_node, terminals.to_node])
    live = continuity.live[ends]
    energised = np.where(terminals.phase == SEVERAL_PHASES, live.all(axis=0), live.any(axis=0))
    causes: dict[int, str] = {}
    for broken, cause in (
        (~continuity.anchored[ends].all(axis=0), "its neutral is connected to nothing"),
        (~energised, "one of its phases is not connected to a source"),
        (ends[0] == ends[1], "both of its ends are on the same conductor"),
        (
            supply.bus_bank[circuit.home_bus[terminals.home]] == UNSUPPLIED,
            "no path leads there from a source",
        ),
    ):
        causes |= dict.fromkeys(terminals.home[broken].tolist(), cause)
    for home, cause in sorted(causes.items()):
        bus = circuit.buses[circuit.home_bus[home]]
        yield Fault(home, f"load {circuit.homes[home]} at bus {bus} is isolated: {cause}")


def _describe_supply(circuit: Circuit, supply: Supply) -> Iterator[str]:
    for bank in supply.banks[1:]:
        if len(bank.outlets) > 1:
            names = ", ".join(circuit.branches[outlet.branch].name for outlet in bank.outlets)
            yield f"Transformers {names} are in parallel: they share their homes, and each has its own limit."
    used = {outlet.branch for bank in supply.banks for outlet in bank.outlets}
    for index, branch in enumerate(circuit.branches):
        if branch.kind is BranchKind.TRANSFORMER and index not in used:
            yield f"Transformer {branch.name} is switched out or has no supply, and is left out."
