"""Faults that show only when the equations are solved: dead homes, and current with no way back."""

import numpy as np

from feederd.grid.circuit import CircuitError, Fault
from feederd.grid.equations import write_equations
from feederd.grid.impedance import Factors
from feederd.grid.network import Network

DEAD_PU = 0.05
TRIAL_AMPS = 0.01
TRIAL_DROP_PU = 0.25


def check_solvable(network: Network) -> None:
    """Raise CircuitError unless every home has a voltage, and keeps it while drawing a trickle."""
    equations = write_equations(network)
    factors = Factors(equations.admittance)
    home = network.circuit.terminals.home
    trickle = equations.terminals.T @ np.full(len(home), TRIAL_AMPS, dtype=np.complex128)
    no_load_pu, drop_pu = (
        np.abs(equations.terminals @ factors.solve(amps)) / network.home_rated_volts[home]
        for amps in (equations.source_amps, trickle)
    )
    causes: dict[int, str] = {}
    for sound, cause in (
        (no_load_pu > DEAD_PU, "has no voltage across it even with no load"),
        (drop_pu < TRIAL_DROP_PU, "has no return path: its transformer's winding or neutral is not earthed"),
    ):
        causes |= dict.fromkeys(home[~sound].tolist(), cause)
    if causes:
        raise CircuitError(Fault(at, f"load {network.homes[at]} {causes[at]}") for at in sorted(causes))
