"""Overrides and opt-outs. None is ever deleted, and each change is audited in its own transaction."""

from collections.abc import Collection
from datetime import datetime

import msgspec
from msgspec.structs import asdict, replace
from sqlalchemy import ColumnElement, insert, select, update
from sqlalchemy.ext.asyncio import AsyncConnection

from feederd.model.override import Override, OverrideKind
from feederd.storage.audit import record_event
from feederd.storage.live_schema import overrides
from feederd.storage.locks import Lock, lock_for_transaction


async def read_overrides(connection: AsyncConnection, run_id: int, ending_after: datetime) -> list[Override]:
    return await _read(connection, run_id, overrides.c.until > ending_after)


async def read_overrides_at(connection: AsyncConnection, run_id: int, at: datetime) -> list[Override]:
    return await _read(connection, run_id, overrides.c.start <= at, overrides.c.until > at)


async def read_numbered_overrides(
    connection: AsyncConnection, run_id: int, ids: Collection[int]
) -> dict[int, Override]:
    return {each.id: each for each in await _read(connection, run_id, overrides.c.id.in_(ids))}


async def read_opt_outs(
    connection: AsyncConnection, run_id: int, ending_after: datetime, homes: Collection[str] | None
) -> list[Override]:
    conditions = [overrides.c.until > ending_after, overrides.c.kind == OverrideKind.OPT_OUT]
    if homes is not None:
        conditions.append(overrides.c.home.in_(homes))
    return await _read(connection, run_id, *conditions)


async def read_override_history(
    connection: AsyncConnection, run_id: int, limit: int, before: int | None
) -> list[Override]:
    """The latest overrides, ended or not, or the latest before a given one."""
    conditions = [] if before is None else [overrides.c.id < before]
    return await _read(connection, run_id, *conditions, limit=limit)


async def lock_overrides(connection: AsyncConnection, run_id: int) -> None:
    """Order this transaction against dispatch, which then sees all of its changes or none."""
    await lock_for_transaction(connection, Lock.DISPATCH, run_id)


async def add_override(connection: AsyncConnection, run_id: int, site: str, draft: Override) -> Override:
    """Store an override under a new id, whatever the draft's."""
    await lock_overrides(connection, run_id)
    values = {name: value for name, value in asdict(draft).items() if name != "id"}
    result = await connection.execute(
        insert(overrides).values(run=run_id, **values).returning(overrides.c.id)
    )
    added = replace(draft, id=result.scalar_one())
    await record_event(connection, site, added.start, added.author, "override_added", _detail(run_id, added))
    return added


async def end_override(
    connection: AsyncConnection, run_id: int, site: str, override_id: int, now: datetime, author: str
) -> Override | None:
    """Bring an override's end forward to now. Give None if it had ended already."""
    await lock_overrides(connection, run_id)
    result = await connection.execute(
        update(overrides)
        .where(overrides.c.run == run_id, overrides.c.id == override_id, overrides.c.until > now)
        .values(until=now)
        .returning(overrides)
    )
    if (row := result.one_or_none()) is None:
        return None
    ended = msgspec.convert(row, Override, from_attributes=True)
    await record_event(connection, site, now, author, "override_removed", _detail(run_id, ended))
    return ended


async def _read(
    connection: AsyncConnection, run_id: int, *conditions: ColumnElement[bool], limit: int | None = None
) -> list[Override]:
    query = select(overrides).where(overrides.c.run == run_id, *conditions)
    rows = (await connection.execute(query.order_by(overrides.c.id.desc()).limit(limit))).all()
    return msgspec.convert(rows[::-1], list[Override], from_attributes=True)


def _detail(run_id: int, override: Override) -> dict[str, object]:
    given = {name: value for name, value in asdict(override).items() if value}
    return {"run": run_id, **given}
