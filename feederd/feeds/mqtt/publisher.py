"""Dispatched commands, followed in the store and published while they matter."""

import asyncio
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime

import msgspec

from feederd.feeds.mqtt.connection import Connection
from feederd.feeds.mqtt.sending import Message, send_all
from feederd.feeds.mqtt.topics import Channel, build_topic
from feederd.feeds.mqtt.troubles import Trouble, Troubles
from feederd.feeds.service import Service
from feederd.model.command import MAX_LEASE, Action, Command
from feederd.storage.connection import StorageError
from feederd.storage.outbox import read_commands

PAGE = 1000
RETRY_S = 1.0
# A dispatch can commit although its connection broke, and then nothing announces it.
POLL_S = 5.0


class Leases:
    """Until when each appliance may be held by a command that was dispatched to it."""

    def __init__(self) -> None:
        self._held_until: dict[tuple[str, str], datetime] = {}

    def select_due(self, commands: Sequence[Command], now: datetime) -> list[tuple[Command, datetime]]:
        """Of the next commands in order, those that a device still needs, each with when it stops needing it.

        A release ends as it starts, so it is needed for as long as any lease that it cuts short.
        """
        current = {(each.home, each.appliance): at for at, each in enumerate(commands) if each.start <= now}
        due = []
        for at, command in enumerate(commands):
            key = command.home, command.appliance
            held_until = self._held_until[key] = max(command.until, self._held_until.get(key, command.until))
            deadline = held_until if command.action is Action.RELEASE else command.until
            if deadline > now and at >= current.get(key, 0):
                due.append((command, deadline))
        return due


class Publisher:
    """Serves one connection, and starts with every command in force: the broker may have lost them."""

    def __init__(self, service: Service, site: str, troubles: Troubles, connection: Connection) -> None:
        self._service, self._site, self._troubles, self._connection = service, site, troubles, connection
        self._leases = Leases()
        self._after = 0

    async def publish_forever(self) -> None:
        while True:
            try:
                await self._publish_new()
            except StorageError as error:
                self._troubles.note(Trouble.STORAGE, f"cannot read the commands to publish: {error}")
                await asyncio.sleep(RETRY_S)
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(POLL_S):
                    await self._service.wait_for_commands()

    async def _publish_new(self) -> None:
        commands = await self._read_new()
        # Read after the commands, so that the clock is never earlier than their dispatch.
        read_at_s, now = time.monotonic(), await self._service.now()
        if not commands or now is None:
            return

        def messages() -> Iterator[Message]:
            for command, deadline in self._leases.select_due(commands, now):
                expiry_s = math.floor((deadline - now).total_seconds() - (time.monotonic() - read_at_s))
                if expiry_s >= 1:
                    topic = build_topic(self._site, Channel.COMMANDS, command.home)
                    yield Message(topic, msgspec.json.encode(command), expiry_s)

        await send_all(self._connection, self._troubles, messages())
        self._after = commands[-1].seq or self._after

    async def _read_new(self) -> list[Command]:
        """Reach back one lease, for a command that has ended may have replaced one that has not."""
        commands: list[Command] = []
        if (now := await self._service.now()) is None:
            return commands
        after, run_id = self._after, self._service.run_id
        async with self._service.database.transaction() as connection:
            while page := await read_commands(connection, run_id, after, PAGE, ending_after=now - MAX_LEASE):
                commands += page
                after = page[-1].seq or after
        return commands
