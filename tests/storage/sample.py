"""A two-home site, and the readings and decisions that the storage tests write."""

import asyncio
from datetime import UTC, date, datetime, timedelta

import numpy as np
from sqlalchemy import text

from feederd.model.appliance import Appliance, Kind
from feederd.model.command import Action, Adjustment, Cause, Command, Reason
from feederd.model.decision import Decision, TransformerStates
from feederd.model.reading import Snapshot
from feederd.model.settings import HomeSettings, NetworkSettings, Settings
from feederd.model.survey import Survey
from feederd.storage.database import open_database

DAY = date(2026, 1, 15)
MIDNIGHT = datetime(2026, 1, 15, tzinfo=UTC)
SETTINGS = Settings(
    name="street",
    timezone="Europe/London",
    currency="GBP",
    network=NetworkSettings(file="Master.dss"),
    homes=HomeSettings(appliances="appliances.csv"),
)
SURVEY = Survey(
    ["h2", "h1"], [Appliance("h1", "tank", Kind.WATER_HEATER, 3.6), Appliance("h1", "ev", Kind.EV, 3.0)]
)


def at(minute):
    return MIDNIGHT + timedelta(minutes=minute)


def snapshot(minute, ev_kw=3.0, soc=0.5):
    """h2 draws 1 kW; h1 draws 2 kW and whatever its car does."""
    reading = Snapshot.empty(SURVEY)
    reading.time_s[:] = at(minute).timestamp()
    reading.kw[:] = 1.0, 2.0 + ev_kw
    reading.appliance_kw[:] = 0.0, ev_kw
    reading.state[1] = soc
    return reading


def hold(minute, appliance="ev"):
    return Adjustment(
        command=Command(
            home="h1", appliance=appliance, action=Action.OFF, start=at(minute), until=at(minute + 4)
        ),
        reason=Reason(policy="paper", cause=Cause.OVERLOAD, where="tr1", factors={"rank": np.float64(0.5)}),
        baseline_kw=3.0,
        relief_kw=3.0,
        own_voltage_gain=0.25,
        others_voltage_gain=0.5,
    )


def decision(minute, *adjustments, overrides=()):
    figures = (np.array([value]) for value in (np.inf, 6.0, 7.0, 0.0, 3.0, 0.95, np.nan, 1.0))
    return Decision(at(minute), TransformerStates(("tr1",), *figures), adjustments, overrides)


async def query(database, sql):
    async with database.transaction() as connection:
        result = await connection.execute(text(sql))
        return [tuple(row) for row in result] if result.returns_rows else None


def in_store(url, scenario):
    """Open the store, and return what `scenario(database)` does."""

    async def main():
        async with open_database(url) as database:
            return await scenario(database)

    return asyncio.run(main())
