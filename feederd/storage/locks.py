"""PostgreSQL advisory locks. Each key is a purpose and a number, which is the run where there is one."""

from enum import IntEnum

from sqlalchemy import func, select
from sqlalchemy.ext.asyncio import AsyncConnection


class Lock(IntEnum):
    """The values are far from the small numbers that other users of the database are likely to pick."""

    MIGRATION = 0x0FEED001
    RUN = 0x0FEED002
    DISPATCH = 0x0FEED003
    SETTLEMENT = 0x0FEED004
    LEADER = 0x0FEED005
    NEW_ROWS = 0x0FEED010


async def lock_for_transaction(connection: AsyncConnection, lock: Lock, number: int = 0) -> None:
    await connection.execute(select(func.pg_advisory_xact_lock(lock.value, number)))


async def try_lock_for_transaction(connection: AsyncConnection, lock: Lock, number: int) -> bool:
    return bool(await connection.scalar(select(func.pg_try_advisory_xact_lock(lock.value, number))))


async def lock_for_session(connection: AsyncConnection, lock: Lock, number: int) -> None:
    """Hold a lock until the connection closes. A pooled connection would carry it to its next user."""
    await connection.execute(select(func.pg_advisory_lock(lock.value, number)))
