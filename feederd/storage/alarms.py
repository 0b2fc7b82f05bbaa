"""Alarms, from when they are raised until they clear."""

from collections.abc import Collection, Iterable
from datetime import datetime

from sqlalchemy import bindparam, insert, select, update
from sqlalchemy.ext.asyncio import AsyncConnection

from feederd.model.alarm import Alarm, AlarmKind
from feederd.storage.live_schema import alarms


async def replace_alarms(
    connection: AsyncConnection,
    run_id: int,
    now: datetime,
    kinds: Collection[AlarmKind],
    current: Iterable[Alarm],
) -> list[Alarm]:
    """Make `current` the open alarms of those kinds, and return the ones that are new."""
    wanted = {(alarm.kind, alarm.subject): alarm for alarm in current}
    rows = await connection.execute(
        select(alarms).where(alarms.c.run == run_id, alarms.c.cleared.is_(None), alarms.c.kind.in_(kinds))
    )
    changes = []
    for row in rows:
        alarm = wanted.pop((row.kind, row.subject), None)
        if alarm is None:
            changes.append({"alarm": row.id, "detail": row.detail, "cleared": now})
        elif alarm.detail != row.detail:
            changes.append({"alarm": row.id, "detail": alarm.detail, "cleared": None})
    if changes:
        await connection.execute(update(alarms).where(alarms.c.id == bindparam("alarm")), changes)
    if wanted:
        await connection.execute(
            insert(alarms).values(run=run_id, raised=now), list(map(vars, wanted.values()))
        )
    return list(wanted.values())
