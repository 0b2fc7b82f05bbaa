"""One meter's disagreement with the model, set against its neighbours'. NaN marks a home with no figure."""

import numpy as np

from feederd.grid.topology import Topology
from feederd.model.arrays import Bools, Floats, Ints

_PHASE_GROUPS = 4
# With fewer meters than this on a transformer, none can be outvoted.
_QUORUM = 3


class Neighbours:
    """A home's neighbours are its zone, and within that its line: one phase of one feeder."""

    def __init__(self, topology: Topology) -> None:
        self._zone, self._zones = topology.home_transformer, len(topology.transformers)
        key = (
            self._zone * len(topology.feeders) + topology.home_feeder
        ) * _PHASE_GROUPS + topology.home_phase
        _, first_home, self._line = np.unique(key, return_index=True, return_inverse=True)
        self._line_zone = self._zone[first_home]
        self._along_lines = np.lexsort((topology.home_distance_m, self._line))

    def have_quorum(self, values: Floats) -> Bools:
        counts = np.bincount(self._zone[~np.isnan(values)], minlength=self._zones)
        enough: Bools = counts[self._zone] >= _QUORUM
        return enough

    def consensus(self, values: Floats) -> Floats:
        """Each home's line's median. The zone's median has one vote in it, and zero has one in the zone's."""
        by_zone = _find_medians(values, self._zone, np.zeros(self._zones))
        return _find_medians(values, self._line, by_zone[self._line_zone])[self._line]

    def upstream(self, values: Floats) -> Floats:
        """The known value before each one on its line."""
        return self._either_side(values)[0]

    def isolation(self, values: Floats) -> Floats:
        """How far each value is from the closest other in its zone, or inf if there is no other."""
        known = np.flatnonzero(~np.isnan(values))
        below, above = _find_adjacent(
            values, self._zone, known[np.lexsort((values[known], self._zone[known]))]
        )
        return np.fmin(np.fmin(values - below, above - values), np.inf)

    def departure(self, values: Floats) -> Floats:
        """How far each value lies outside those of the nearest homes on its line and its zone's median.

        An error in the model's source, lines or loads changes smoothly along a line, and leaves this at 0.
        """
        before, after = self._either_side(values)
        median = _find_medians(values, self._zone, np.full(self._zones, np.nan))[self._zone]
        # The second home back is a witness for when the first is itself at fault.
        witnesses = np.stack([self.upstream(before), before, after, median])
        lowest, highest = np.fmin.reduce(witnesses), np.fmax.reduce(witnesses)
        outside: Floats = np.abs(values - np.clip(values, lowest, highest))
        return outside

    def _either_side(self, values: Floats) -> tuple[Floats, Floats]:
        return _find_adjacent(values, self._line, self._along_lines[~np.isnan(values[self._along_lines])])


def _find_medians(values: Floats, groups: Ints, extra: Floats) -> Floats:
    """Each group's median, over its known values and one `extra` of its own."""
    values, groups = np.append(values, extra), np.append(groups, np.arange(len(extra)))
    ranked = values[np.lexsort((values, groups))]
    sizes, known = np.bincount(groups), np.bincount(groups[~np.isnan(values)], minlength=len(extra))
    first = np.cumsum(sizes) - sizes
    medians: Floats = (ranked[first + np.maximum(known - 1, 0) // 2] + ranked[first + known // 2]) / 2
    return medians


def _find_adjacent(values: Floats, groups: Ints, order: Ints) -> tuple[Floats, Floats]:
    """The value before and the value after each one in `order`, within its group."""
    before, after = np.full_like(values, np.nan), np.full_like(values, np.nan)
    together = groups[order[:-1]] == groups[order[1:]]
    earlier, later = order[:-1][together], order[1:][together]
    before[later], after[earlier] = values[earlier], values[later]
    return before, after
