"""How far a home strayed from its plan by its own doing: equation 32 of Moradzadeh and Tomsovic."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from feederd.model.arrays import Bools, Floats
from feederd.settlement.confirmation import Claim, find_effective_ends


@dataclass(frozen=True)
class Commanded:
    """One appliance's dispatched commands. `rated_kw` is 0 if it has left the survey."""

    claims: Sequence[Claim]
    rated_kw: float


def find_excess_kwh(
    beyond_kwh: Floats, edges_s: Floats, fully_metered: Bools, commanded: Iterable[Commanded]
) -> Floats:
    """What is left to penalise of each interval's deviation beyond the threshold.

    Nothing is, in an interval that a command touches. Later deviation is excused until it adds up to all
    the energy that the commands could have moved, which includes those from before the day.
    """
    moved_kwh = _find_moved_kwh(commanded, np.append(-np.inf, edges_s))
    excess_kwh = np.where(fully_metered & (moved_kwh[1:] == 0), beyond_kwh, 0.0)
    allowance_kwh = 0.0
    for interval in range(len(excess_kwh)):
        # `moved_kwh` starts with the time before the day, so this is what the last interval moved.
        allowance_kwh += moved_kwh[interval]
        excused_kwh = min(allowance_kwh, excess_kwh[interval])
        excess_kwh[interval] -= excused_kwh
        allowance_kwh -= excused_kwh
    return excess_kwh


def _find_moved_kwh(commanded: Iterable[Commanded], edges_s: Floats) -> Floats:
    """Full power is assumed: a hold on an idle appliance may have stopped it from starting."""
    moved_kwh = np.zeros(len(edges_s) - 1)
    for appliance in commanded:
        claims = sorted(appliance.claims, key=lambda claim: claim.seq)
        for claim, end_s in zip(claims, find_effective_ends(claims), strict=True):
            if end_s > claim.start_s:
                kw = max(appliance.rated_kw, abs(claim.baseline_kw), abs(claim.relief_kw))
                moved_kwh += kw * np.diff(np.clip(edges_s, claim.start_s, end_s)) / 3600
    return moved_kwh
