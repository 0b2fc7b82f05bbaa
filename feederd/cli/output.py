"""Results go to standard output; progress, notes and errors go to standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from feederd.reports.wording import printable

if TYPE_CHECKING:
    from rich.console import RenderableType

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def _plain(text: object) -> str:
    return "\n".join(map(printable, str(text).split("\n")))


def print_json(result: object) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


def print_text(text: object) -> None:
    print(_plain(text))


def print_rich(renderable: "RenderableType") -> None:
    from rich.console import Console

    Console(markup=False, highlight=False, emoji=False).print(renderable)


def print_table(headers: Iterable[str], rows: Iterable[Iterable[object]], text_columns: int = 1) -> None:
    """The first `text_columns` are aligned left, and the figures after them right."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD)
    for position, header in enumerate(headers):
        table.add_column(header, justify="left" if position < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(_plain, row))
    print_rich(table)


def warn(text: object) -> None:
    print(_plain(text), file=sys.stderr)


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        warn(f"note: {note}")


@contextmanager
def progress_bar(description: str, total: int) -> Iterator[Callable[[int], None]]:
    """Give a function that advances the bar."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), refresh_per_second=4, redirect_stdout=False) as progress:
        task = progress.add_task(description, total=total)
        yield lambda done: progress.advance(task, done)
