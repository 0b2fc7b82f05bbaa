"""Runs. Each demo or replay is its own; a site's live and shadow runs last across restarts."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

import msgspec
from sqlalchemy import func, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from feederd.model.settings import Settings
from feederd.model.survey import Survey
from feederd.storage.connection import Database, StorageError
from feederd.storage.locks import Lock, lock_for_session, try_lock_for_transaction
from feederd.storage.schema import IS_LASTING, runs


class RunKind(StrEnum):
    DEMO = "demo"
    REPLAY = "replay"
    LIVE = "live"
    SHADOW = "shadow"


_LASTING = (RunKind.LIVE, RunKind.SHADOW)


class RunStatus(StrEnum):
    RUNNING = "running"
    FINISHED = "finished"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


@dataclass(frozen=True)
class Run:
    """A run as it stood when it was read. Its times are the wall clock's; a killed run has no end."""

    id: int
    site: str
    kind: RunKind
    status: RunStatus
    homes: int
    started_at: datetime
    ended_at: datetime | None


@asynccontextmanager
async def start_run(
    database: Database, kind: RunKind, settings: Settings, survey: Survey
) -> AsyncIterator[Run]:
    """Begin a run, or take up the site's live one, and record how it ends."""
    async with database.own_connection() as connection:
        with database.explain_failures():
            run = await open_run(connection, kind, settings, survey)
            # The lock comes before the commit, so that nobody sees this run without its owner.
            if kind not in _LASTING:
                await lock_for_session(connection, Lock.RUN, run.id)
            await connection.commit()
        try:
            yield run
        except BaseException as error:
            stopped = isinstance(error, KeyboardInterrupt | asyncio.CancelledError)
            # If the database is what failed, the first error is the one to report.
            with suppress(StorageError):
                await end_run(database, run, RunStatus.INTERRUPTED if stopped else RunStatus.FAILED)
            raise
        await end_run(database, run, RunStatus.FINISHED)


async def list_runs(database: Database) -> list[Run]:
    """Every run, oldest first."""
    async with database.transaction() as connection:
        rows = await connection.execute(select(runs).order_by(runs.c.id))
        return [msgspec.convert(row, Run, from_attributes=True) for row in rows]


async def mark_abandoned_runs(database: Database) -> None:
    """Mark as interrupted each demo or replay whose process is gone, which its free lock shows."""
    running = (runs.c.status == RunStatus.RUNNING) & runs.c.kind.not_in(_LASTING)
    async with database.transaction() as connection:
        for run_id in await connection.scalars(select(runs.c.id).where(running)):
            if await try_lock_for_transaction(connection, Lock.RUN, run_id):
                abandoned = update(runs).where(running, runs.c.id == run_id)
                await connection.execute(abandoned.values(status=RunStatus.INTERRUPTED))


async def open_run(connection: AsyncConnection, kind: RunKind, settings: Settings, survey: Survey) -> Run:
    current = {
        "status": RunStatus.RUNNING,
        "settings": msgspec.to_builtins(settings),
        "homes": len(survey.homes),
        "ended_at": None,
    }
    statement = (
        insert(runs)
        .values(site=settings.name, kind=kind, **current)
        .on_conflict_do_update(index_elements=["site", "kind"], index_where=IS_LASTING, set_=current)
        .returning(runs)
    )
    return msgspec.convert((await connection.execute(statement)).one(), Run, from_attributes=True)


async def end_run(database: Database, run: Run, status: RunStatus) -> None:
    async with database.transaction() as connection:
        await connection.execute(
            update(runs).where(runs.c.id == run.id).values(status=status, ended_at=func.now())
        )
