"""Which local days of a live run are due for settlement, and on what terms."""

from dataclasses import dataclass
from datetime import date

import msgspec
from sqlalchemy import select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from feederd.model.settings import Settings
from feederd.storage.live_schema import live_days


@dataclass(frozen=True)
class OpenDay:
    """`settings` are those in force when the day began, so a correction never applies a newer tariff."""

    day: date
    settings: Settings
    readings: int


async def note_day(
    connection: AsyncConnection, run_id: int, day: date, settings: Settings, readings: int
) -> None:
    """Open a day if it is new, and add to its count of readings."""
    await connection.execute(
        insert(live_days)
        .values(run=run_id, day=day, settings=msgspec.to_builtins(settings), readings=readings)
        .on_conflict_do_update(
            index_elements=["run", "day"], set_={"readings": live_days.c.readings + readings}
        )
    )


async def read_open_days(connection: AsyncConnection, run_id: int, last_day: date) -> list[OpenDay]:
    days = live_days.c
    rows = await connection.execute(
        select(days.day, days.settings, days.readings)
        .where(
            days.run == run_id, days.day <= last_day, days.settled_readings.is_distinct_from(days.readings)
        )
        .order_by(days.day)
    )
    return [OpenDay(day, msgspec.convert(settings, Settings), count) for day, settings, count in rows]


async def close_day(connection: AsyncConnection, run_id: int, settled: OpenDay) -> None:
    """Readings that arrived during the settlement leave the day open."""
    this_day = update(live_days).where(live_days.c.run == run_id, live_days.c.day == settled.day)
    await connection.execute(this_day.values(settled_readings=settled.readings))
