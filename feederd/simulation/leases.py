"""The device's side of a command: when it comes into force, and when it ends."""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from feederd.model.arrays import Bools, Floats
from feederd.model.command import Action, Command
from feederd.model.survey import Survey


@dataclass(frozen=True)
class Orders:
    """What is in force for one minute, for each appliance of the survey."""

    off: Bools
    defer: Bools
    offset_c: Floats

    def held(self, running: Bools) -> Bools:
        """Which appliances must draw nothing, given those that ran in the minute before."""
        return self.off | (self.defer & ~running)


class Leases:
    """A command governs each minute that starts in [start, until), unless a later one has started."""

    def __init__(self, survey: Survey) -> None:
        count = len(survey)
        self._index = survey.index
        self._waiting: list[tuple[float, int, int, Command]] = []
        self._received = 0
        self._latest = np.zeros(count, dtype=np.int64)
        self._until_s = np.full(count, -np.inf)
        self._last_until_s = -np.inf
        self._orders = Orders(np.zeros(count, bool), np.zeros(count, bool), np.zeros(count))
        self._none = Orders(np.zeros(count, bool), np.zeros(count, bool), np.zeros(count))
        self.any_started = False

    def add(self, commands: Iterable[Command]) -> None:
        for command in sorted(commands, key=lambda command: command.seq or 0):
            appliance = self._index.get((command.home.lower(), command.appliance.lower()))
            if appliance is not None:
                self._received += 1
                heapq.heappush(self._waiting, (command.start.timestamp(), self._received, appliance, command))

    def in_force(self, time_s: float) -> Orders:
        """The orders for the minute that starts at `time_s`, which must never go back."""
        while self._waiting and self._waiting[0][0] <= time_s:
            _, order, appliance, command = heapq.heappop(self._waiting)
            if order > self._latest[appliance]:
                self._latest[appliance] = order
                self._start(appliance, command)
        if time_s >= self._last_until_s:
            return self._none
        live = time_s < self._until_s
        return Orders(self._orders.off & live, self._orders.defer & live, self._orders.offset_c * live)

    def _start(self, appliance: int, command: Command) -> None:
        self.any_started = True
        self._until_s[appliance] = until_s = command.until.timestamp()
        self._last_until_s = max(self._last_until_s, until_s)
        self._orders.off[appliance] = command.action is Action.OFF
        self._orders.defer[appliance] = command.action is Action.DEFER
        offset_c = command.offset_c if command.action is Action.SETPOINT else None
        self._orders.offset_c[appliance] = offset_c or 0.0
