"""Energy-hours of delay, and the least that perfect foresight would need.

A *spell* runs from a transformer's first minute of uncontrolled overload until, working at its limit, it
would have served all the excess. The energy waiting in a minute is the larger of the appliances' backlog and,
within a spell, the *shortfall*: how much less the homes have drawn since it began than without control.
A play's shortfall is a feasible point of the linear programme that allows what the play drew. So that
programme's optimum is never above the play's delay.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from feederd.grid.topology import Topology
from feederd.model.arrays import Floats
from feederd.model.errors import FeederdError
from feederd.model.outcome import Trace
from feederd.studies.watching import Load

# The minutes that show how many kW reach the homes for each kVA when a transformer is at its limit.
NEAR_LIMIT = 0.9


@dataclass(frozen=True)
class Room:
    """The most kW that the homes can draw through each transformer that ever nears its limit.

    `below` has a row for each of those, with 1 in the column of every zone that it supplies.
    """

    below: Floats
    kw: Floats


def find_room(topology: Topology, trace: Trace, uncontrolled: Load) -> Room:
    """Turn each limit into kW at the homes, at the best power factor and losses seen near that limit."""
    below = np.eye(len(topology.transformers))
    for transformer in reversed(range(len(below))):
        if topology.parent[transformer] >= 0:
            below[topology.parent[transformer]] += below[transformer]
    first_minutes = np.rint((trace.time_s - trace.time_s[0]) / 60).astype(np.int64)
    kw = np.maximum.reduceat(uncontrolled.kw @ below.T, first_minutes)
    near = (trace.transformer_kva >= NEAR_LIMIT * topology.limit_kva) & (kw > 0)
    kw_per_kva = np.divide(kw, trace.transformer_kva, out=np.zeros_like(kw), where=near).max(axis=0)
    limited = near.any(axis=0)
    return Room(below[limited], topology.limit_kva[limited] * kw_per_kva[limited])


class Yardstick:
    """Measures plays against the same homes without control."""

    def __init__(self, uncontrolled: Load, room: Room) -> None:
        self._wanted_kw, self._room = uncontrolled.kw, room
        self._fixed_kw = uncontrolled.kw - uncontrolled.controllable_kw
        excess_kw = self._wanted_kw @ room.below.T - self._allow(self._fixed_kw)
        in_spell = (_queue(excess_kw) > 0).any(axis=1)
        edges = np.flatnonzero(np.diff(in_spell, prepend=False, append=False))
        self._spells = [slice(first, end) for first, end in edges.reshape(-1, 2)]

    def waiting_kwh(self, played: Load) -> Floats:
        shortfall_kwh = np.zeros(len(played.kw))
        for spell in self._spells:
            shortfall_kwh[spell] = _queue(self._wanted_kw[spell] - played.kw[spell]).sum(axis=1) / 60
        return np.maximum(shortfall_kwh, played.backlog_kwh)

    def least_waiting_kwh(self, allowing: Load | None = None) -> Floats:
        """The optimum's energy waiting. Where the play in `allowing` drew more than the room, so may it."""
        fixed_kw = self._fixed_kw if allowing is None else np.minimum(self._fixed_kw, allowing.kw)
        room_kw = self._allow(self._fixed_kw if allowing is None else np.maximum(self._fixed_kw, allowing.kw))
        waiting_kwh = np.zeros(len(fixed_kw))
        for spell in self._spells:
            waiting_kwh[spell] = _solve(
                self._wanted_kw[spell], fixed_kw[spell], self._room.below, room_kw[spell]
            )
        return waiting_kwh

    def _allow(self, zone_kw: Floats) -> Floats:
        """The room in each minute, raised wherever it is less than this load."""
        room_kw: Floats = np.maximum(self._room.kw, zone_kw @ self._room.below.T)
        return room_kw


def to_delay_kwh_h(waiting_kwh: Floats) -> float:
    return float(waiting_kwh.sum()) / 60


def _queue(excess_kw: Floats) -> Floats:
    """Add up each column in kW-minutes, never going below zero: running early earns no credit."""
    total = np.cumsum(excess_kw, axis=0)
    queue: Floats = total - np.minimum(np.minimum.accumulate(total, axis=0), 0)
    return queue


def _solve(wanted_kw: Floats, fixed_kw: Floats, below: Floats, room_kw: Floats) -> Floats:
    """Choose each zone's queue in each minute. A zone draws what it wants, less what its queue grows by."""
    minutes, zones = wanted_kw.shape
    growth = sparse.eye(minutes) - sparse.eye(minutes, k=-1)
    result = linprog(
        np.ones(minutes * zones),
        A_ub=sparse.vstack(
            [sparse.kron(growth, sparse.eye(zones)), sparse.kron(-growth, sparse.csr_array(below))]
        ),
        b_ub=np.concatenate([(wanted_kw - fixed_kw).ravel(), (room_kw - wanted_kw @ below.T).ravel()]),
        method="highs",
    )
    if not result.success:
        raise FeederdError(f"the least delay could not be found: {result.message}")
    waiting_kwh: Floats = result.x.reshape(minutes, zones).sum(axis=1) / 60
    return waiting_kwh
