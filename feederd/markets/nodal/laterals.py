"""The market's nodes. Each is a lateral: one phase of one feeder."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from feederd.grid.topology import Topology
from feederd.model.arrays import Floats, Ints

# A feeder's homes on several phases make a node of their own.
PHASE_NAMES = ("a", "b", "c", "abc")


@dataclass(frozen=True)
class Laterals:
    """Only laterals with homes are listed. `phase` indexes PHASE_NAMES."""

    names: tuple[str, ...]
    transformer: Ints
    phase: Ints
    home_node: Ints

    @classmethod
    def of(cls, topology: Topology) -> "Laterals":
        keys = topology.home_feeder * len(PHASE_NAMES) + topology.home_phase
        _, first, home_node = np.unique(keys, return_index=True, return_inverse=True)
        names = tuple(
            f"{topology.feeders[topology.home_feeder[home]]}/{PHASE_NAMES[topology.home_phase[home]]}"
            for home in first
        )
        return cls(names, topology.home_transformer[first], topology.home_phase[first], home_node)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def home_count(self) -> Floats:
        return np.bincount(self.home_node, minlength=len(self)).astype(np.float64)

    @cached_property
    def members(self) -> sparse.csr_array:
        """A row for each node, with a one for each of its homes."""
        homes = len(self.home_node)
        return sparse.csr_array((np.ones(homes), (self.home_node, np.arange(homes))), (len(self), homes))

    def total(self, by_home: Floats) -> Floats:
        """Add up each node's homes, which are on the first axis."""
        totals: Floats = self.members @ by_home
        return totals

    def highest(self, by_home: Floats) -> Floats:
        highest: Floats = np.maximum.reduceat(by_home[self.members.indices], self.members.indptr[:-1])
        return highest
