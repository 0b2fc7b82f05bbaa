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
    direct, feedback = _linearise(ohms, phasors, terminal_va)
    system = np.block([[feedback.real, feedback.imag], [feedback.imag, -feedback.real]])
    system[np.diag_indices(2 * count)] += 1
    # Only the magnitudes' rows of the inverse are needed.
    rows = np.linalg.solve(system.T, np.eye(2 * count, count))
    change = (rows[:count] - 1j * rows[count:]).T @ direct
    return change.real, change.imag


def estimate_volts_per_watt(
    ohms: Complexes, phasors: Complexes, terminal_va: Complexes, va_per_watt: complex
) -> Floats:
    """The same derivative at one power factor, from two rounds of the feedback in place of its inverse.

    Each round adds about as large a share as the voltage has sagged, so what is left out is its cube.
    The rounds are small corrections, for which single precision is ample.
    """
    direct, feedback = _linearise(ohms, phasors, terminal_va)
    direct *= va_per_watt.conjugate()
    first, loop = direct.astype(np.complex64), feedback.astype(np.complex64)
    second = first - loop @ first.conj()
    # Only the real part of `loop @ second.conj()` is needed, which is half the work.
    change: Floats = direct.real - loop.view(np.float32) @ second.T.copy().view(np.float32).T
    return change


def _linearise(ohms: Complexes, phasors: Complexes, terminal_va: Complexes) -> tuple[Complexes, Complexes]:
    volts = np.abs(phasors)
    direct = ohms * np.outer(-phasors.conj() / volts, 1 / phasors.conj())
    return direct, direct * (terminal_va.conj() / volts)
