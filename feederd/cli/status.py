"""`feederd status`."""

import json
import math
import time
from collections.abc import Callable, Iterator
from typing import Annotated

import msgspec
import typer

from feederd.cli.client import Client, UnavailableError
from feederd.cli.output import JsonFlag, print_json, print_rich, warn
from feederd.model.errors import InputError
from feederd.model.status import Status


def status(
    watch: Annotated[
        bool, typer.Option("--watch", help="Repeat until interrupted. With --json, one line each time.")
    ] = False,
    interval: Annotated[float, typer.Option(min=0.1, max=3600, help="Seconds between looks.")] = 2.0,
    feeders: Annotated[bool, typer.Option("--feeders", help="Also list the feeders' names.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show a running daemon's transformers, alarms, overrides and held appliances."""
    if math.isnan(interval):
        raise InputError.at("--interval", "expected from 0.1 to 3600 seconds, got nan")
    client = Client.from_environment()

    def look() -> Status:
        return client.ask(Status, "GET", "/v1/status", {"feeders": feeders})

    if watch:
        (_stream_json if as_json else _show_live)(_keep_looking(look, interval))
    elif as_json:
        print_json(msgspec.to_builtins(look()))
    else:
        from feederd.reports.status import render_status

        print_rich(render_status(look()))


def _keep_looking(look: Callable[[], Status], interval_s: float) -> Iterator[Status | UnavailableError]:
    """Once the daemon has answered, the watch outlasts its restarts."""
    yield look()
    while True:
        time.sleep(interval_s)
        try:
            yield look()
        except UnavailableError as error:
            yield error


def _stream_json(looks: Iterator[Status | UnavailableError]) -> None:
    for found in looks:
        if isinstance(found, Status):
            print(json.dumps(msgspec.to_builtins(found)), flush=True)
        else:
            warn(f"feederd: {found}")


def _show_live(looks: Iterator[Status | UnavailableError]) -> None:
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    from feederd.reports.status import render_status
    from feederd.reports.wording import printable

    console = Console(markup=False, highlight=False, emoji=False)
    with Live(console=console, auto_refresh=False) as live:
        for found in looks:
            # Old figures left on screen would pass for present ones.
            view = render_status(found) if isinstance(found, Status) else Text(printable(str(found)))
            if console.is_terminal and not console.is_dumb_terminal:
                live.update(view, refresh=True)
            else:
                console.print(view)
