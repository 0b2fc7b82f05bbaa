"""What the control loop sees of a site's homes, whether they are modelled or recorded."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

from feederd.model.arrays import Floats, Ints
from feederd.model.command import Command
from feederd.model.prices import DayAhead
from feederd.model.reading import Snapshot


@dataclass(frozen=True)
class Minute:
    """Each home's true load, always finite, and what its meter reports.

    The snapshot is stamped at the minute's start. It holds this minute's power, and states as at its start.
    """

    kw: Floats
    kvar: Floats
    snapshot: Snapshot


@dataclass(frozen=True)
class Service:
    """How customers have fared so far. A missed deadline is (position in the survey, deadline_s)."""

    wet_cycles: int
    wet_cycles_cut: int
    outside_comfort_home_minutes: int
    missed_deadlines: frozenset[tuple[int, float]]


class Homes(Protocol):
    @property
    def time_s(self) -> float:
        """The start of the minute that `step` will run next."""

    def apply(self, commands: Iterable[Command]) -> None:
        """Take commands, each of which comes into force and expires by itself."""

    def follow(self, day_ahead: DayAhead) -> None:
        """Take a published day, whose plans the homes keep to as far as they can. Commands overrule them."""

    def step(self) -> Minute:
        """Run one minute."""

    def backlog_kwh(self) -> float:
        """Energy that commands have withheld and that is still waiting."""

    def service(self) -> Service:
        """How customers have fared since the start."""


@dataclass
class ServiceLog:
    """The running tally behind `Service`, which every group of appliances writes to."""

    wet_cycles: int = 0
    wet_cycles_cut: int = 0
    outside_comfort_home_minutes: int = 0
    missed_deadlines: set[tuple[int, float]] = field(default_factory=set)
    uncomfortable_homes: set[int] = field(default_factory=set)

    def miss(self, appliances: Ints, minute: int) -> None:
        self.missed_deadlines.update((appliance, minute * 60.0) for appliance in appliances.tolist())

    def note_discomfort(self, homes: Ints) -> None:
        self.uncomfortable_homes.update(homes.tolist())

    def close_minute(self) -> None:
        """Count each uncomfortable home once, however many of its appliances were outside their limits."""
        self.outside_comfort_home_minutes += len(self.uncomfortable_homes)
        self.uncomfortable_homes.clear()

    def clear(self) -> None:
        self.wet_cycles = self.wet_cycles_cut = self.outside_comfort_home_minutes = 0
        self.missed_deadlines.clear()
        self.uncomfortable_homes.clear()

    def freeze(self) -> Service:
        missed = frozenset(self.missed_deadlines)
        return Service(self.wet_cycles, self.wet_cycles_cut, self.outside_comfort_home_minutes, missed)
