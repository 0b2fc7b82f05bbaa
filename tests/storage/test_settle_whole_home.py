"""Rewards from stored readings that do not give the held appliance's power."""

import numpy as np
import pytest

from feederd.daemon.settle import settle_day
from feederd.settlement.confirmation import Confirmation, Verdict
from feederd.storage.journal import BufferedJournal
from feederd.storage.ledger import read_confirmation
from feederd.storage.runs import RunKind, start_run
from tests.storage.sample import DAY, SETTINGS, SURVEY, at, decision, hold, in_store, snapshot


@pytest.mark.parametrize(
    ("ev_held_kw", "tank_kw", "expected"),
    [
        (0, [np.nan] * 3, Confirmation(1, Verdict.CONFIRMED, 0.2, 0.25, 0.5)),
        (0, [0, 3.5, 0], Confirmation(1, Verdict.CONFIRMED, 0.2, 0.25, 0.5)),
        (3, [3.5, 0, 3.5], Confirmation(1, Verdict.IDLE)),
    ],
    ids=["no appliance reports", "a reporting tank hides the fall", "a reporting tank mimics it"],
)
def test_a_car_is_paid_from_what_the_total_leaves_unexplained(database_url, ev_held_kw, tank_kw, expected):
    async def scenario(database):
        async with start_run(database, RunKind.REPLAY, SETTINGS, SURVEY) as run:
            journal = BufferedJournal(database, run, SURVEY)
            for minute, ev_kw, tank in zip((1080, 1084, 1088), (3, ev_held_kw, 3), tank_kw, strict=True):
                reading = snapshot(minute, ev_kw + np.nan_to_num(tank), soc=np.nan)
                reading.appliance_kw[:] = tank, np.nan
                await journal.record_readings(reading)
            await journal.record_decision(decision(1080, hold(1082)))
            await journal.dispatch(at(1080))
            await journal.flush()
            await settle_day(database, run, SETTINGS, SURVEY, DAY)
        async with database.transaction() as connection:
            return await read_confirmation(connection, run.id, 1)

    assert in_store(database_url, scenario) == expected
