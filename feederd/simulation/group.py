"""What every kind of modelled appliance has in common."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from feederd.model.arrays import Bools, Floats, Ints
from feederd.model.survey import Survey
from feederd.simulation.homes import ServiceLog
from feederd.simulation.occupancy import Routine
from feederd.simulation.plans import Outlook


class Conditions(NamedTuple):
    """What a group's members face in one minute. `outlook` is None on a day with no plans."""

    minute: int
    in_window: Bools
    held: Bools
    offset_c: Floats
    outlook: Outlook | None
    last_kw: Floats


class Draw(NamedTuple):
    """A minute's power, what it would have been with no command, and the state at the minute's start."""

    kw: Floats
    wanted_kw: Floats
    state: Floats


class Group(ABC):
    """Appliances that share a model. `members` are their positions in the survey."""

    def __init__(self, survey: Survey, members: Ints, seed: int, log: ServiceLog) -> None:
        self.members = members
        self.home = survey.home[members]
        self.rated_kw = survey.rated_kw[members]
        self.seed = seed
        self.log = log

    @abstractmethod
    def plan(self, routine: Routine) -> None:
        """Draw what customers will do on a day, before its first minute."""

    @abstractmethod
    def step(self, now: Conditions) -> Draw:
        """Run one minute."""

    @abstractmethod
    def unserved_kwh(self) -> Floats:
        """The energy that would satisfy each member now, which bounds its backlog."""
