"""The settlement job: read a day from the store, work out what is due, and book the difference."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, timedelta
from itertools import chain

from sqlalchemy.ext.asyncio import AsyncConnection

from feederd.model.days import day_bounds, to_datetime
from feederd.model.settings import Settings
from feederd.model.survey import Survey
from feederd.settlement.bills import STANDS_FOR_S, Charges, DayPrices, charge_home, price_day
from feederd.settlement.confirmation import RESUME_WITHIN_S, Claim, Confirmation, Verdict, confirm_commands
from feederd.settlement.entries import find_corrections
from feederd.settlement.rewards import reward_homes
from feederd.settlement.whole_home import confirm_from_total
from feederd.storage.commands import read_claims, read_customer_overrides
from feederd.storage.connection import Database
from feederd.storage.ledger import append_entries, mark_settled, read_entries, replace_confirmations
from feederd.storage.locks import Lock, lock_for_transaction
from feederd.storage.runs import Run
from feederd.storage.telemetry import read_home_power, read_home_traces, read_traces

# Readings are held in memory for this many homes at a time, whatever the size of the site.
HOMES_PER_BATCH = 200
# How far a chain of holds is followed into the days on either side.
CHAIN_MARGIN = timedelta(hours=12)
# How much of an appliance's past shows whether it reports a state, and what its thermostat was doing.
LOOK_BACK_S = 3600.0


async def settle_day(database: Database, run: Run, settings: Settings, survey: Survey, day: date) -> None:
    """Make the ledger's day agree with the stored readings and commands, in one transaction."""
    start, end = day_bounds(day, settings.zone)
    prices = price_day(day, settings.zone, settings.tariff)
    async with database.transaction() as connection:
        await lock_for_transaction(connection, Lock.SETTLEMENT, run.id)
        booked = await read_entries(connection, run.id, day)
        # A home that has since left the site keeps what it owed and earned.
        homes = list(dict.fromkeys([*survey.homes, *sorted(entry.home for entry in booked)]))
        charges = await _charge_homes(connection, run, homes, prices)
        confirmed = await _confirm_homes(connection, run, survey, homes, start, end)

        due = [entry for each in charges.values() for entry in (each.energy, each.export)]
        due += reward_homes(day, confirmed, settings.rewards)
        unmetered_minutes = {home: each.unmetered_minutes for home, each in charges.items()}
        await mark_settled(connection, run.id, day, settings.currency, unmetered_minutes)
        await append_entries(connection, run.id, day, find_corrections(booked, due))
        await replace_confirmations(
            connection, run.id, day, (each for home in confirmed.values() for each in home)
        )


async def _charge_homes(
    connection: AsyncConnection, run: Run, homes: Sequence[str], prices: DayPrices
) -> dict[str, Charges]:
    start, end = to_datetime(prices.edges_s[0] - STANDS_FOR_S), to_datetime(prices.edges_s[-1])
    charges = {}
    for batch in _split(homes):
        series = await read_home_power(connection, run.id, batch, start, end)
        for home, (time_s, kw) in zip(batch, series, strict=True):
            charges[home] = charge_home(home, time_s, kw, prices)
    return charges


async def _confirm_homes(
    connection: AsyncConnection,
    run: Run,
    survey: Survey,
    homes: Sequence[str],
    start: datetime,
    end: datetime,
) -> dict[str, list[Confirmation]]:
    """Judge the commands that start within the day. Those of the days around only give context."""
    overridden = await read_customer_overrides(connection, run.id, start, end)
    start_s, end_s = start.timestamp(), end.timestamp()
    confirmed: dict[str, list[Confirmation]] = defaultdict(list)
    for batch in _split(homes):
        claims = await read_claims(connection, run.id, batch, start - CHAIN_MARGIN, end + CHAIN_MARGIN)
        today = {key: {each.seq for each in claims[key] if start_s <= each.start_s < end_s} for key in claims}
        # A home's other appliances are context too: they may have a share in a step of its total.
        active = {key[0] for key in claims if today[key]}
        keys = [key for key in claims if key[0] in active]
        traces = await read_traces(connection, run.id, [(*key, *_span_evidence(claims[key])) for key in keys])
        results: dict[str, list[Confirmation]] = defaultdict(list)
        for key, trace in zip(keys, traces, strict=True):
            appliance = survey.appliances[survey.index[key]] if key in survey.index else None
            results[key[0]] += confirm_commands(
                claims[key], trace, appliance, overridden=key in overridden, day_end_s=end_s
            )
        from_totals = await _confirm_unread(connection, run, claims, results, end_s)
        due = set().union(*today.values())
        for home, judged in results.items():
            confirmed[home] += [from_totals.get(each.seq, each) for each in judged if each.seq in due]
    return confirmed


async def _confirm_unread(
    connection: AsyncConnection,
    run: Run,
    claims: Mapping[tuple[str, str], Sequence[Claim]],
    results: Mapping[str, Sequence[Confirmation]],
    day_end_s: float,
) -> dict[int, Confirmation]:
    """Judge by the home's total each command that its appliance's own readings could not."""
    unread = {each.seq for home in results.values() for each in home if each.verdict == Verdict.NO_READING}
    by_home: dict[str, dict[str, Sequence[Claim]]] = defaultdict(dict)
    for (home, appliance), commands in claims.items():
        if any(each.seq in unread for each in commands):
            by_home[home][appliance] = commands
    wanted = [(home, *_span_evidence(list(chain(*each.values())))) for home, each in by_home.items()]
    confirmed: dict[int, Confirmation] = {}
    for each, trace in zip(by_home.values(), await read_home_traces(connection, run.id, wanted), strict=True):
        confirmed |= confirm_from_total(each, unread, trace, day_end_s)
    return confirmed


def _span_evidence(claims: Sequence[Claim]) -> tuple[datetime, datetime]:
    first_s, last_s = min(each.start_s for each in claims), max(each.until_s for each in claims)
    return to_datetime(first_s - LOOK_BACK_S), to_datetime(last_s + RESUME_WITHIN_S)


def _split(homes: Sequence[str]) -> Iterator[Sequence[str]]:
    return (homes[first : first + HOMES_PER_BATCH] for first in range(0, len(homes), HOMES_PER_BATCH))
