"""`feederd statement` and `feederd runs`."""

import os
import sys
from datetime import date
from decimal import Decimal
from typing import Annotated

import typer
from msgspec import Struct

from feederd.cli.client import URL_VARIABLE, Client
from feederd.cli.output import JsonFlag, print_json, print_rich, print_table
from feederd.cli.running import run_interruptibly
from feederd.model.days import format_utc
from feederd.model.errors import InputError
from feederd.model.money import Entry, HomeStatement, Item, Statement


class _Line(Struct):
    item: Item
    quantity: Decimal
    amount: Decimal


class _Home(Struct):
    home: str
    unmetered_minutes: float
    lines: list[_Line]


class _Answer(Struct):
    """The parts of the daemon's statement from which the rest follows."""

    site: str
    run: int
    currency: str
    homes: list[_Home]


def _ask_daemon(day: date) -> Statement:
    answer = Client.from_environment().ask(_Answer, "GET", "/v1/statements", {"day": day})
    homes = (
        HomeStatement(
            each.home,
            tuple(Entry(day, each.home, line.item, line.quantity, line.amount) for line in each.lines),
            each.unmetered_minutes,
        )
        for each in answer.homes
    )
    return Statement(answer.site, answer.run, day, answer.currency, tuple(homes))


async def _read_database(day: date, run: int | None) -> Statement:
    from feederd.storage.database import open_database
    from feederd.storage.ledger import read_statement

    async with open_database() as database:
        return await read_statement(database, day, run)


def parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise typer.BadParameter(f"expected a date such as 2026-01-15, got {text!r}") from None


def statement(
    day: Annotated[date, typer.Option(parser=parse_day, metavar="YYYY-MM-DD", help="The site's local day.")],
    run: Annotated[
        int | None,
        typer.Option(min=1, max=2**31 - 1, help="Default: the live run, or else the newest with that day."),
    ] = None,
    as_json: JsonFlag = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the result as CSV.")] = False,
) -> None:
    """Show each home's reward and bill for a settled day.

    With FEEDERD_URL set and no --run, the daemon is asked. Otherwise the database is read.
    """
    from feederd.reports.statement import statement_csv, statement_json, statement_table

    if as_json and as_csv:
        raise InputError.at("--csv", "cannot be combined with --json")
    from_daemon = run is None and os.environ.get(URL_VARIABLE, "").strip()
    found = _ask_daemon(day) if from_daemon else run_interruptibly(_read_database(day, run))
    if as_json:
        print_json(statement_json(found))
    elif as_csv:
        sys.stdout.write(statement_csv(found))
    else:
        print_rich(statement_table(found))


def runs(as_json: JsonFlag = False) -> None:
    """List the stored demos, replays and live runs."""
    from feederd.storage.database import open_database
    from feederd.storage.runs import list_runs

    async def read() -> list[dict[str, object]]:
        async with open_database() as database:
            return [
                {
                    "run": run.id,
                    "site": run.site,
                    "kind": run.kind,
                    "status": run.status,
                    "started": format_utc(run.started_at.replace(microsecond=0)),
                }
                for run in await list_runs(database)
            ]

    rows = run_interruptibly(read())
    if as_json:
        print_json({"runs": rows})
    else:
        print_table(
            ("Run", "Site", "Kind", "Status", "Started"), (row.values() for row in rows), text_columns=5
        )
