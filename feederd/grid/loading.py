"""How the watched conductors and phases answer a small change in one home's load."""

from dataclasses import dataclass

import numpy as np

from feederd.grid.impedance import Impedance
from feederd.grid.watch import PHASES, Watch
from feederd.model.arrays import Complexes, Ints

# A conductor that takes less than this share of any of a zone's loads is nothing to that zone.
NEGLIGIBLE_SHARE = 0.01


@dataclass(frozen=True)
class Loading:
    """The conductors and `Watch.balanced` transformers that a zone loads, and what one more kW adds to each.

    The zone's homes are on the last axis. Other homes' currents are taken to stay as they are.
    """

    conductors: Ints
    amps_per_kw: Complexes
    balanced: Ints
    phase_power_per_kw: Complexes


class Paths:
    """The share of each of a zone's terminals' current that passes each watched meter above it."""

    def __init__(
        self,
        watch: Watch,
        impedance: Impedance,
        lineage: list[int],
        terminals: Ints,
        no_load: Complexes,
        no_load_meters: Complexes,
    ) -> None:
        """`lineage` is the zone's transformer and all above it. `no_load` is the voltage of its terminals."""
        conductors = np.flatnonzero(np.isin(watch.conductors.transformer, [*lineage, -1]))
        shares = -impedance.to_meters(terminals, watch.first_row + conductors)
        of_power = np.abs(shares * 1000 / no_load) * watch.conductors.kva_per_amp[conductors, None]
        reached = of_power.max(axis=1) > NEGLIGIBLE_SHARE
        self._conductors, self._conductor_shares = conductors[reached], shares[reached]
        self._balanced = np.flatnonzero(np.isin(watch.balanced, lineage))
        amps_rows, volts_rows = watch.phase_rows(self._balanced)
        phase_shares = -impedance.to_meters(terminals, amps_rows)
        self._phase_kva_per_amp = no_load_meters[volts_rows, None] * phase_shares.conj() / 1000

    def linearise(self, terminal_amps_per_kw: Complexes, first_terminal: Ints) -> Loading:
        """`first_terminal` gives where each home's terminals begin."""
        amps = np.add.reduceat(self._conductor_shares * terminal_amps_per_kw, first_terminal, axis=1)
        power = np.add.reduceat(self._phase_kva_per_amp * terminal_amps_per_kw.conj(), first_terminal, axis=1)
        return Loading(self._conductors, amps, self._balanced, power.reshape(-1, PHASES, len(first_terminal)))
