"""How the voltages of a zone answer a small change in one home's load."""

from dataclasses import dataclass

import numpy as np

from feederd.model.arrays import Complexes, Floats, Ints


@dataclass(frozen=True)
class Sensitivity:
    """The change in per-unit voltage at each terminal (row) for one more kW or kvar at each home."""

    homes: Ints
    terminals: Ints
    pu_per_kw: Floats
    pu_per_kvar: Floats


def differentiate_volts(ohms: Complexes, phasors: Complexes, terminal_va: Complexes) -> tuple[Floats, Floats]:
    """Return the change in each terminal's |V| for one more watt, and one more var, at each terminal.

    This differentiates `V = V0 - Z conj(S / V)`, so it includes the extra current that the other
    constant-power loads draw as their voltage falls. With each change written as
    `dV = (V / |V|) (d|V| + j |V| dθ)`, the real and imaginary parts give one real linear system.
    """
    count = len(phasors)
    volts = np.abs(phasors)
    direct = ohms * np.outer(-phasors.conj() / volts, 1 / phasors.conj())
    feedback = direct * (terminal_va.conj() / volts)
    system = np.block([[feedback.real, feedback.imag], [feedback.imag, -feedback.real]])
    system[np.diag_indices(2 * count)] += 1
    # Only the magnitudes' rows of the inverse are needed.
    rows = np.linalg.solve(system.T, np.eye(2 * count, count))
    change = (rows[:count] - 1j * rows[count:]).T @ direct
    return change.real, change.imag
