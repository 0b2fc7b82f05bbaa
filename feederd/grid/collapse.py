"""Figures to act on when the load is more than the network can deliver and no solution exists."""

import numpy as np

from feederd.grid.impedance import Impedance
from feederd.model.arrays import Complexes, Floats

# Shares of the no-load voltage. Beyond this band a home is taken to draw a constant current.
CONSTANT_POWER_BAND = (0.5, 1.5)
LOWEST_SHARE = 0.01
ROUNDS = 30


def estimate_voltages(
    impedance: Impedance, no_load: Complexes, terminal_va: Complexes
) -> tuple[Floats, Floats]:
    """Return each terminal's share of its no-load voltage, and the share that sets its current.

    Currents keep their no-load angles and are bounded, so the estimate is finite for any load. Each
    magnitude follows the relation that is exact for one home at the end of one line.
    """
    bounded = np.ones(len(no_load))
    for _ in range(ROUNDS):
        fall = impedance.drop(np.conj(terminal_va / (no_load * bounded))) / no_load
        share = np.sqrt(1 - np.minimum(np.abs(fall.imag), 1) ** 2) - fall.real
        bounded = np.clip(share, *CONSTANT_POWER_BAND)
    return np.maximum(share, LOWEST_SHARE), bounded
