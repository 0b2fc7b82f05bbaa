"""The settlement job: read a day from the store, work out what is due, and book the difference."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, timedelta
from itertools import chain

from sqlalchemy.ext.asyncio import AsyncConnection

from feederd.model.days import day_bounds, to_datetime
from feederd.model.money import Entry
from feederd.model.settings import Settings
from feederd.model.survey import Survey
from feederd.settlement.bills import STANDS_FOR_S, charge_home, price_day
from feederd.settlement.confirmation import RESUME_WITHIN_S, Claim, Confirmation, Verdict, confirm_commands
from feederd.settlement.deviation import Commanded
from feederd.settlement.entries import find_corrections
from feederd.settlement.nodal import charge_by_contract, draw_contracts
from feederd.settlement.rewards import reward_homes
from feederd.settlement.whole_home import confirm_from_total
from feederd.storage.commands import read_claims, read_customer_overrides
from feederd.storage.connection import Database
from feederd.storage.ledger import append_entries, mark_settled, read_entries, replace_confirmations
from feederd.storage.locks import Lock, lock_for_transaction
from feederd.storage.prices import read_priced_day
from feederd.storage.runs import Run
from feederd.storage.telemetry import read_home_power, read_home_traces, read_traces

# Readings are held in memory for this many homes at a time, whatever the size of the site.
HOMES_PER_BATCH = 20
# How far a chain of holds is followed into the days on either side.
CHAIN_MARGIN = timedelta(hours=12)
# How much of an appliance's past shows whether it reports a state, and what its thermostat was doing.
LOOK_BACK_S = 3600.0


async def settle_day(database: Database, run: Run, settings: Settings, survey: Survey, day: date) -> None:
    """Make the ledger's day agree with the stored readings and commands, in one transaction."""
    start, end = day_bounds(day, settings.zone)
    async with database.transaction() as connection:
        await lock_for_transaction(connection, Lock.SETTLEMENT, run.id)
        booked = await read_entries(connection, run.id, day)
        # A home that has since left the site keeps what it owed and earned.
        homes = list(dict.fromkeys([*survey.homes, *sorted(entry.home for entry in booked)]))
        due, unmetered_minutes = await _charge_homes(connection, run, settings, survey, homes, day)
        confirmed = await _confirm_homes(connection, run, survey, homes, start, end)

        due += reward_homes(day, confirmed, settings.rewards)
        await mark_settled(connection, run.id, day, settings.currency, unmetered_minutes)
        await append_entries(connection, run.id, day, find_corrections(booked, due))
        await replace_confirmations(
            connection, run.id, day, (each for home in confirmed.values() for each in home)
        )


async def _charge_homes(
    connection: AsyncConnection, run: Run, settings: Settings, survey: Survey, homes: Sequence[str], day: date
) -> tuple[list[Entry], dict[str, float]]:
    """The charges, and each home's unmetered minutes. A home with no nodal contract pays the tariff."""
    start, end = day_bounds(day, settings.zone)
    tariff = price_day(day, settings.zone, settings.tariff)
    published = await read_priced_day(connection, run.id, day)
    contracts = draw_contracts(published, settings) if published else {}
    due: list[Entry] = []
    unmetered_minutes = {}
    for batch in _split(homes):
        series = await read_home_power(
            connection, run.id, batch, start - timedelta(seconds=STANDS_FOR_S), end
        )
        commanded = await _read_commanded(connection, run, survey, batch, start, end) if contracts else {}
        for home, (time_s, kw) in zip(batch, series, strict=True):
            if home in contracts:
                nodal = charge_by_contract(home, time_s, kw, contracts[home], commanded.get(home, ()))
                due += nodal.entries
                unmetered_minutes[home] = nodal.unmetered_minutes
            else:
                ordinary = charge_home(home, time_s, kw, tariff)
                due += [ordinary.energy, ordinary.export]
                unmetered_minutes[home] = ordinary.unmetered_minutes
    return due, unmetered_minutes


async def _read_commanded(
    connection: AsyncConnection,
    run: Run,
    survey: Survey,
    homes: Sequence[str],
    start: datetime,
    end: datetime,
) -> dict[str, list[Commanded]]:
    """What was held the evening before may be made up today."""
    commanded = defaultdict(list)
    for key, claims in (await read_claims(connection, run.id, homes, start - CHAIN_MARGIN, end)).items():
        rated_kw = survey.appliances[survey.index[key]].rated_kw if key in survey.index else 0.0
        commanded[key[0]].append(Commanded(claims, rated_kw))
    return commanded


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
