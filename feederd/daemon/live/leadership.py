"""One leader for each run: an advisory lock elects it, and an epoch fences out the one before."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import timedelta

from sqlalchemy import func, select
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.ext.asyncio import AsyncConnection

from feederd.feeds.service import NotLeaderError
from feederd.storage.connection import Database, StorageError
from feederd.storage.live_state import begin_epoch, hold_epoch
from feederd.storage.locks import Lock


class Leadership:
    """The server ends the sessions of a leader that is silent for `patience`, which frees its locks.

    So a frozen or cut-off leader is replaced as surely as a dead one.
    """

    def __init__(self, database: Database, run_id: int, patience: timedelta) -> None:
        self._database = database
        self._run_id = run_id
        self._patience_s = patience.total_seconds()
        self._patience_ms = str(round(1000 * self._patience_s))
        self._session = AsyncExitStack()
        self._connection: AsyncConnection | None = None
        self.epoch: int | None = None

    async def contend(self) -> None:
        """Show that we are alive, and take the lead if it is free. Any failure gives it up."""
        try:
            async with asyncio.timeout(self._patience_s):
                with self._database.explain_failures():
                    await self._contend()
        except (StorageError, SQLAlchemyError, TimeoutError) as error:
            await self.resign()
            raise StorageError(
                str(error) or f"the database at {self._database.place} does not answer"
            ) from error

    async def resign(self) -> None:
        self.epoch = self._connection = None
        await self._session.aclose()

    @asynccontextmanager
    async def brief_transaction(self) -> AsyncIterator[AsyncConnection]:
        """A transaction whose locks cannot hold up the other daemons for long if this one freezes."""
        async with self._database.transaction() as connection:
            await connection.execute(
                select(func.set_config("idle_in_transaction_session_timeout", self._patience_ms, True))
            )
            yield connection

    @asynccontextmanager
    async def fenced(self, epoch: int) -> AsyncIterator[AsyncConnection]:
        """A transaction that can commit only if no later leader has been elected."""
        async with self.brief_transaction() as connection:
            if not await hold_epoch(connection, self._run_id, epoch):
                raise NotLeaderError("another daemon has taken the lead of this site")
            yield connection

    async def _contend(self) -> None:
        if self._connection is None:
            connection = await self._session.enter_async_context(self._database.own_connection())
            self._connection = await connection.execution_options(isolation_level="AUTOCOMMIT")
            await self._connection.execute(
                select(func.set_config("idle_session_timeout", self._patience_ms, False))
            )
        if self.epoch is not None:
            await self._connection.execute(select(1))
        elif await self._connection.scalar(
            select(func.pg_try_advisory_lock(Lock.LEADER.value, self._run_id))
        ):
            self.epoch = await begin_epoch(self._connection, self._run_id)
