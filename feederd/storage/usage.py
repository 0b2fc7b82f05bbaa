"""Recent readings, summed in the database by the quarter-hour, for the day-ahead forecast."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import text

from feederd.model.arrays import Floats
from feederd.model.days import day_bounds, local_day
from feederd.model.survey import Survey
from feederd.model.usage import DAYS_REMEMBERED, SLOT_MINUTES, Usage, UsageTally
from feederd.storage.connection import Database

# Small batches keep memory flat, and give the control loop its turn between them.
_HOMES_PER_BATCH = 50

# For each home: one row for its base load, whose name is NULL, and one for each appliance.
_SUMS = text("""
    SELECT home, name, array_agg(slot_s), array_agg(count), array_agg(kw), array_agg(states)
    FROM (
        SELECT home, name, floor(date_part('epoch', time) / :slot_s) * :slot_s AS slot_s,
               count(*) AS count, sum(part.kw) AS kw, count(state) AS states
        FROM feederd.readings,
        LATERAL (
            SELECT * FROM unnest(appliances, appliance_kw, appliance_state)
            UNION ALL
            SELECT NULL, kw - (SELECT coalesce(sum(each), 0) FROM unnest(appliance_kw) AS each), NULL
        ) AS part (name, kw, state)
        WHERE run = :run AND home = ANY(CAST(:homes AS text[])) AND time >= :since AND time <= :now
          AND part.kw IS NOT NULL
        GROUP BY 1, 2, 3
    ) AS slots
    GROUP BY home, name
""")
_BASE_KW, _APPLIANCE_KW, _STATE_SHARE = range(3)


async def read_usage(database: Database, run_id: int, survey: Survey, zone: ZoneInfo, now: datetime) -> Usage:
    today, tally = local_day(now, zone), UsageTally(survey, zone)
    since, _ = day_bounds(today - timedelta(days=DAYS_REMEMBERED - 1), zone)
    span = {"run": run_id, "since": since, "now": now, "slot_s": 60.0 * SLOT_MINUTES}
    for first in range(0, len(survey.homes), _HOMES_PER_BATCH):
        async with database.transaction() as connection:
            found = await connection.execute(
                _SUMS, {"homes": survey.homes[first : first + _HOMES_PER_BATCH], **span}
            )
        homes: list[Floats] = []
        appliances: list[Floats] = []
        for home, name, *columns in found:
            row = survey.home_index[home] if name is None else survey.index.get((home, name))
            if row is not None:
                sums = np.array([[row] * len(columns[0]), *columns], dtype=np.float64)
                (homes if name is None else appliances).append(sums)
        for column, blocks in ((_BASE_KW, homes), (_APPLIANCE_KW, appliances), (_STATE_SHARE, appliances)):
            if blocks:
                rows, time_s, counts, kw, states = np.hstack(blocks)
                tally.add_sums(
                    column, rows.astype(np.int64), time_s, states if column == _STATE_SHARE else kw, counts
                )
    return tally.usage(today)
