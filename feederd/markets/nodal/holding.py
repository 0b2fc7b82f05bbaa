"""Homes that can keep their rounded runs while their other loads plan around them."""

from dataclasses import replace

from feederd.markets.nodal.households import Households
from feederd.markets.nodal.loads import HomeLoads
from feederd.model.errors import FeederdError


class HoldingHouseholds(Households):
    """The homes' side as `repair.HoldingHomes` needs it."""

    def __init__(self, loads: HomeLoads) -> None:
        super().__init__(loads)
        self._free_jobs = self._loads.jobs

    def hold_runs(self) -> None:
        if self._committed_kw is None:
            raise FeederdError("the homes have no runs to hold until they commit")
        # A job that may draw only what it has committed to has just that one plan.
        held = replace(self._free_jobs, max_kw=self._committed_kw[self._jobs].copy())
        self._loads = replace(self._loads, jobs=held)

    def release_runs(self) -> None:
        self._loads = replace(self._loads, jobs=self._free_jobs)
