"""`feederd explain`."""

from typing import Annotated

import msgspec
import typer

from feederd.cli.client import Client
from feederd.cli.output import JsonFlag, print_json, print_notes, print_text
from feederd.cli.running import run_interruptibly
from feederd.model.explanation import Explanation


def explain(
    home: Annotated[str, typer.Option(help="The home's name.")],
    at: Annotated[
        str,
        typer.Option(
            metavar="TIME", help="18:06 is the latest such time on the site's clock; or 2026-01-15T18:06."
        ),
    ],
    appliance: Annotated[str | None, typer.Option(help="Default: each of the home's.")] = None,
    run: Annotated[
        int | None,
        typer.Option(min=1, max=2**31 - 1, help="Read this run from the database. Default: ask the daemon."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Say why an appliance was or was not held at some time, and what it earned."""
    if run is None:
        query = {"home": home, "appliance": appliance, "at": at}
        found = Client.from_environment().ask(Explanation, "GET", "/v1/explain", query)
    else:
        found = run_interruptibly(_explain_stored(run, home, appliance, at))
    if as_json:
        print_json(msgspec.to_builtins(found))
        return
    if found.appliances:
        print_text("\n\n".join("\n  ".join(each.sentences) for each in found.appliances))
    print_notes(found.notes)


async def _explain_stored(run_id: int, home: str, appliance: str | None, at: str) -> Explanation:
    from feederd.reports.explanation import explain_evidence
    from feederd.storage.database import open_database
    from feederd.storage.explain import gather_evidence, read_run_context

    async with open_database() as database, database.transaction() as connection:
        run = await read_run_context(connection, run_id)
        return explain_evidence(await gather_evidence(connection, run, home, appliance, at))
