"""The control cycle. A demo, a replay and the live daemon run these same jobs."""

from collections.abc import Sequence
from datetime import datetime
from typing import Protocol

from feederd.controllers.controller import Controller
from feederd.model.command import Command
from feederd.model.decision import Decision
from feederd.model.reading import Snapshot


class Feed(Protocol):
    """Where readings come from and commands go."""

    async def read(self, cycle: datetime) -> Snapshot:
        """Each home's reading for this cycle, which the feed has already handed to the store."""
        ...

    async def send(self, commands: Sequence[Command]) -> None: ...


class Journal(Protocol):
    """Where decisions are kept."""

    async def record_decision(self, decision: Decision) -> None: ...

    async def dispatch(self, cycle: datetime) -> list[Command]:
        """Mark the cycle's commands as sent, and return them numbered."""
        ...

    async def settle(self, now: datetime) -> None:
        """Settle every local day that has ended and is not yet in the ledger."""
        ...


class Jobs:
    def __init__(self, controller: Controller, feed: Feed, journal: Journal) -> None:
        self._controller = controller
        self._feed = feed
        self._journal = journal

    async def decide(self, cycle: datetime) -> None:
        """At t: read the meters, choose what to hold, and store the choice."""
        readings = await self._feed.read(cycle)
        await self._journal.record_decision(self._controller.decide(cycle, readings))

    async def dispatch(self, start: datetime) -> None:
        """At t+2: send what was stored."""
        commands = await self._journal.dispatch(self._controller.rhythm.cycle_of(start))
        self._controller.note_dispatched(commands)
        await self._feed.send(commands)

    async def settle(self, now: datetime) -> None:
        """After local midnight: pay and bill."""
        await self._journal.settle(now)
