"""All that crosses between the utility and the homes: prices one way, totals the other.

Arrays have a row for each home and a column for each interval.
"""

from dataclasses import dataclass
from typing import Protocol

from feederd.model.arrays import Bools, Floats
from feederd.model.errors import FeederdError


class InfeasibleError(FeederdError):
    """No plan exists. The message names the home and appliance, or the constraint."""


@dataclass(frozen=True)
class Bids:
    """Each home's net mean power, and the variance of its forecast."""

    kw: Floats
    variance_kw2: Floats


class HomeSide(Protocol):
    """The homes, as the utility sees them."""

    def respond(self, prices: Floats, stiffness: Floats | None = None, heard: Bools | None = None) -> Bids:
        """Have each home minimise its discomfort and bill, with on/off loads relaxed (equations 29-30).

        With `stiffness` (ADMM), each of a home's n appliances also pays n * stiffness / 2 an hour for the
        square of its move from its own last plan. A home that has not `heard` keeps its last plan.
        """

    def average(self, weight: float) -> Bids:
        """Move the mean plans by `weight` towards the last ones. `commit` then starts from the mean."""

    def discomfort(self) -> float:
        """The homes' total, for the relaxed plans that `commit` would start from. For reporting only."""

    def commit(self, prices: Floats, room_kw: Floats | None = None) -> Bids:
        """Round on/off loads to whole runs, keeping each home within `room_kw` where it can.

        Every call starts afresh from the relaxed plans.
        """
