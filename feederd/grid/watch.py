"""Meters for the limits that only some sites set: the currents in lines, and the balance of phases."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from feederd.grid.circuit import EARTH, Branch
from feederd.grid.equations import Entries, Equations
from feederd.grid.network import Network
from feederd.grid.runs import find_weakest_lines
from feederd.model.arrays import Complexes, Floats, Ints

PHASES = 3
# A conductor whose no-load voltage is below this share of the highest beside it is a neutral.
NEUTRAL_SHARE = 0.2


@dataclass(frozen=True)
class Conductors:
    """The conductors of the watched lines, line by line. `transformer` is the nearest above, or -1."""

    lines: tuple[str, ...]
    line: Ints
    limit_amps: Floats
    kva_per_amp: Floats
    transformer: Ints

    def highest_by_line(self, values: Floats) -> Floats:
        """Reduce the last axis from conductors to lines."""
        first = np.searchsorted(self.line, np.arange(len(self.lines)))
        return np.maximum.reduceat(values, first, axis=-1)


@dataclass(frozen=True)
class Watch:
    """Its meters follow the transformers' own, from `first_row`.

    They read each conductor's current, then each phase's current, then each phase's voltage. `balanced`
    lists the transformers whose phases are read. One with two phases repeats its first as the third.
    """

    conductors: Conductors
    balanced: Ints
    first_row: int

    def read(self, readings: Complexes) -> tuple[Complexes, Complexes]:
        """Return each conductor's current, and the kW + j kvar of each phase of each transformer."""
        first_phase = self.first_row + len(self.conductors.line)
        first_volts = first_phase + PHASES * len(self.balanced)
        power = readings[..., first_volts:]
        if power.size:
            power = power * readings[..., first_phase:first_volts].conj() / 1000
        shape = *readings.shape[:-1], len(self.balanced), PHASES
        return readings[..., self.first_row : first_phase], power.reshape(shape)

    def phase_rows(self, positions: Ints) -> tuple[Ints, Ints]:
        """The meters of current, and of voltage, on the phases of some of the `balanced` transformers."""
        amps = self.first_row + len(self.conductors.line) + (PHASES * positions[:, None] + np.arange(PHASES))
        return amps.ravel(), amps.ravel() + PHASES * len(self.balanced)


def imbalance_kva(phase_power: Complexes) -> Floats:
    """The most loaded phase less the least loaded. Phases are on the last axis."""
    spread: Floats = np.ptp(np.abs(phase_power), axis=-1)
    return spread


def place_watch(
    network: Network,
    equations: Equations,
    node_volts: Complexes,
    limits_amps: Mapping[str, float],
    watch_phases: bool,
) -> tuple[Watch, Equations]:
    """Add the meters to the equations. `node_volts` are those at no load."""
    volts = np.append(node_volts, 0)
    meters = Entries()
    conductors = _meter_lines(network, volts, limits_amps, meters)
    found = {
        transformer: phases
        for transformer in range(len(network.outlets) if watch_phases else 0)
        if 1 < len(phases := _find_phases(network, transformer, volts)) <= PHASES
    }
    count = PHASES * len(found)
    offset = np.zeros(len(conductors.line) + 2 * count, dtype=np.complex128)
    feeds = (phase for phases in found.values() for phase in (phases * 2)[:PHASES])
    for row, phase in enumerate(feeds, start=len(conductors.line)):
        for branch, conductor, _ in phase:
            meters.add(np.array(row), branch.nodes, -branch.admittance[conductor])
            offset[row] += 0 if branch.source_amps is None else branch.source_amps[conductor]
        branch, conductor, neutral = phase[0]
        across = np.array([branch.nodes[conductor], neutral])
        meters.add(np.array(row + count), across, np.array([1, -1], dtype=np.complex128))
    watch = Watch(conductors, np.array(list(found), dtype=np.int64), len(equations.meter_offset))
    return watch, replace(
        equations,
        meters=sparse.vstack(
            [equations.meters, meters.to_matrix(len(offset), len(node_volts))], format="csr"
        ),
        meter_offset=np.concatenate([equations.meter_offset, offset]),
    )


def _meter_lines(
    network: Network, volts: Complexes, limits_amps: Mapping[str, float], meters: Entries
) -> Conductors:
    lines = find_weakest_lines(network, limits_amps)
    widths = [len(line.nodes) // 2 for line in lines]
    row = 0
    for line, width in zip(lines, widths, strict=True):
        meters.add(row + np.arange(width)[:, None], line.nodes, line.admittance[:width])
        row += width
    of_line = np.repeat(np.arange(len(lines)), widths)
    return Conductors(
        lines=tuple(line.name for line in lines),
        line=of_line,
        limit_amps=np.array([limits_amps[line.name] for line in lines], dtype=np.float64)[of_line],
        # A neutral may be a line of its own, so a line's voltage is the highest at its bus.
        kva_per_amp=_highest_by_bus(network, volts)[[line.buses[0] for line in lines]][of_line] / 1000,
        transformer=network.bus_transformer[[line.buses[0] for line in lines]][of_line],
    )


def _highest_by_bus(network: Network, volts: Complexes) -> Floats:
    highest = np.zeros(len(network.circuit.buses))
    np.maximum.at(highest, network.circuit.node_bus, np.abs(volts[:-1]))
    return highest


def _find_phases(network: Network, transformer: int, volts: Complexes) -> list[list[tuple[Branch, int, int]]]:
    """Group the live conductors that supply homes by their angle. Each comes with its neutral's node."""
    phases: dict[int, list[tuple[Branch, int, int]]] = {}
    reference = 0j
    for branch, end in _ends_with_homes(network, transformer):
        width = len(branch.nodes) // len(branch.buses)
        conductors = np.arange(end * width, (end + 1) * width)
        phasors = volts[branch.nodes[conductors]]
        live = np.abs(phasors) > NEUTRAL_SHARE * np.abs(phasors).max()
        neutral = int(branch.nodes[conductors[~live]].max(initial=EARTH))
        for conductor, phasor in zip(conductors[live], phasors[live], strict=True):
            reference = reference or phasor
            sixth = round(float(np.angle(phasor / reference, deg=True)) / 60) % 6
            phases.setdefault(sixth, []).append((branch, int(conductor), neutral))
    return list(phases.values())


def _ends_with_homes(network: Network, transformer: int) -> Iterator[tuple[Branch, int]]:
    """The windings at the voltage of the transformer's own homes, which it may share with one in parallel."""
    for outlet in network.outlets[transformer]:
        branch = network.circuit.branches[outlet.branch]
        homes = network.topology.homes_of(network.bus_transformer[branch.buses[outlet.ends[0]]])
        if len(homes):
            home_volts = network.home_rated_volts[homes].min()
            gaps = {end: abs(branch.rated_volts[end] - home_volts) for end in outlet.ends}
            yield from ((branch, end) for end, gap in gaps.items() if gap == min(gaps.values()))
