"""The audit trail: who changed what, and when."""

from collections.abc import Mapping
from datetime import datetime

import msgspec
from sqlalchemy import insert, select
from sqlalchemy.ext.asyncio import AsyncConnection

from feederd.model.status import AuditEvent
from feederd.storage.live_schema import audit


async def record_event(
    connection: AsyncConnection,
    site: str,
    time: datetime | None,
    author: str,
    event: str,
    detail: Mapping[str, object],
) -> None:
    """Call it in the transaction that makes the change, so that neither is stored without the other."""
    await connection.execute(
        insert(audit).values(
            site=site, time=time, author=author, event=event, detail=msgspec.to_builtins(dict(detail))
        )
    )


async def read_events(
    connection: AsyncConnection, site: str, limit: int, before: int | None = None
) -> list[AuditEvent]:
    """The latest events, or the latest before a given one, oldest first."""
    query = select(audit).where(audit.c.site == site).order_by(audit.c.id.desc()).limit(limit)
    if before is not None:
        query = query.where(audit.c.id < before)
    rows = (await connection.execute(query)).all()
    return msgspec.convert(rows[::-1], list[AuditEvent], from_attributes=True)
