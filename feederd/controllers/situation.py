"""What a policy is shown each cycle, and what it answers with."""

from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from feederd.controllers.limits import Limits
from feederd.controllers.zone import Chooser, Offers
from feederd.model.arrays import Bools, Floats


@dataclass(frozen=True)
class Situation:
    """The site at `cycle`, for commands that will be in force from `start` to `until`.

    `appliance_kw` and `state` are the latest readings. `free_kw` is what each appliance would draw in
    that interval with no new command, and `expected_kw` is each home's load with those draws.
    `limits` are those in force, overrides included. A policy offers only what is `commandable`.
    """

    cycle: datetime
    start: datetime
    until: datetime
    home_kw: Floats
    expected_kw: Floats
    appliance_kw: Floats
    free_kw: Floats
    state: Floats
    commandable: Bools
    limits: Limits


@dataclass(frozen=True)
class Proposal:
    """The load to plan for, the limits to bring it within, and the means."""

    expected_kw: Floats
    limits: Limits
    offers: Offers
    chooser: Chooser


class Strategy(Protocol):
    """One control policy."""

    def propose(self, situation: Situation) -> Proposal: ...
