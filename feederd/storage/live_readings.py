"""The readings that a live cycle decides on."""

from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import text
from sqlalchemy.ext.asyncio import AsyncConnection

from feederd.model.reading import Snapshot
from feederd.model.survey import Survey

# The controller remembers anything older that it has already seen.
_LOOK_BACK = timedelta(hours=1)

_LATEST = text("""
    SELECT position - 1, found.*
    FROM unnest(CAST(:homes AS text[])) WITH ORDINALITY AS wanted (home, position),
    LATERAL (
        SELECT date_part('epoch', time), kw, kvar, volts, appliances, appliance_kw, appliance_state
        FROM feederd.readings
        WHERE run = :run AND home = wanted.home AND time > :since AND time <= :until
        ORDER BY time DESC LIMIT 1
    ) AS found
""")
_ANY_MISSING = text("""
    SELECT true
    FROM unnest(CAST(:homes AS text[])) AS wanted (home)
    WHERE (SELECT true FROM feederd.readings WHERE run = :run AND home = wanted.home AND time = :time) IS NULL
    LIMIT 1
""")


async def all_have_reported(connection: AsyncConnection, run_id: int, survey: Survey, time: datetime) -> bool:
    return not await connection.scalar(_ANY_MISSING, {"run": run_id, "homes": survey.homes, "time": time})


async def read_latest(connection: AsyncConnection, run_id: int, survey: Survey, until: datetime) -> Snapshot:
    """Each home's newest reading that is stamped no later than `until`."""
    span = {"since": until - _LOOK_BACK, "until": until}
    rows = (await connection.execute(_LATEST, {"run": run_id, "homes": survey.homes, **span})).all()
    snapshot = Snapshot.empty(survey)
    if not rows:
        return snapshot
    homes, *figures, names, appliance_kw, state = zip(*rows, strict=True)
    for column, values in zip(
        (snapshot.time_s, snapshot.kw, snapshot.kvar, snapshot.volts), figures, strict=True
    ):
        column[list(homes)] = np.array(values, dtype=np.float64)
    # A reading may name an appliance that has since left the survey.
    keys = ((survey.homes[home], name) for home, listed in zip(homes, names, strict=True) for name in listed)
    positions = np.array([survey.index.get(key, -1) for key in keys], dtype=np.int64)
    known = positions >= 0
    for column, lists in ((snapshot.appliance_kw, appliance_kw), (snapshot.state, state)):
        column[positions[known]] = np.array([each for listed in lists for each in listed], np.float64)[known]
    return snapshot
