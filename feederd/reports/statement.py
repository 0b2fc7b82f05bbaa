"""One day's statement as JSON, as a table for the terminal and as CSV."""

import csv
import io
from collections.abc import Sequence
from decimal import Decimal

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from feederd.model.money import REWARD_ITEMS, ZERO, HomeStatement, Item, Statement
from feederd.reports.wording import format_money, format_number, item_label, printable

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def item_amount(home: HomeStatement, item: Item) -> Decimal:
    """What the home owes for one item, so a reward is negative."""
    return sum((entry.amount for entry in home.entries if entry.item == item), ZERO)


def statement_json(statement: Statement) -> dict[str, object]:
    """Money is a decimal string. The `amount`s of a home's `lines` add up to its `bill`."""
    return {
        "site": statement.site,
        "run": statement.run,
        "day": statement.day.isoformat(),
        "currency": statement.currency,
        "homes": [_home_json(home) for home in statement.homes],
        "total_reward": f"{statement.total_reward:f}",
        "total_bill": f"{statement.total_bill:f}",
    }


def _home_json(home: HomeStatement) -> dict[str, object]:
    return {
        "home": home.home,
        "shifted_kwh": float(home.quantity(Item.SHIFT_REWARD)),
        "reward": f"{home.reward:f}",
        "bill": f"{home.bill:f}",
        "unmetered_minutes": float(home.unmetered_minutes),
        "lines": [
            {"item": entry.item.value, "quantity": float(entry.quantity), "amount": f"{entry.amount:f}"}
            for entry in home.entries
        ],
    }


def statement_table(statement: Statement) -> RenderableType:
    """A row for each home, and a column for each item that has money on it that day."""
    homes = statement.homes
    used = [item for item in Item if any(item_amount(home, item) for home in homes)]
    table = Table(box=box.SIMPLE, show_edge=False, padding=0, show_footer=True)
    table.add_column("Home", "Total", overflow="fold")
    columns = [[printable(home.home) for home in homes]]

    def add_column(label: str, cells: list[str], total: str) -> None:
        # A word to a line keeps each column as narrow as its figures, which are never cut short.
        table.add_column(Text(label.replace(" ", "\n")), Text(total), justify="right", overflow="fold")
        columns.append(cells)

    def add_numbers(label: str, values: Sequence[float], decimals: int) -> None:
        cells = [format_number(value, decimals) for value in values]
        add_column(label, cells, format_number(sum(values), decimals))

    def add_money(label: str, amounts: Sequence[Decimal]) -> None:
        add_column(label, [format_money(amount) for amount in amounts], format_money(sum(amounts, ZERO)))

    add_numbers("Shifted kWh", [float(home.quantity(Item.SHIFT_REWARD)) for home in homes], 2)
    for item in used:
        if item not in REWARD_ITEMS:
            add_money(item_label(item), [item_amount(home, item) for home in homes])
    for item in used:
        if item in REWARD_ITEMS:
            add_money(item_label(item), [ZERO - item_amount(home, item) for home in homes])
    add_money("Total reward", [home.reward for home in homes])
    add_money("Bill", [home.bill for home in homes])
    remark = "The bill is the charges less the total reward."
    if any(home.unmetered_minutes for home in homes):
        add_numbers("Minutes unread", [home.unmetered_minutes for home in homes], 0)
        remark += " Unread minutes are not billed."
    for cells in zip(*columns, strict=True):
        table.add_row(*map(Text, cells))

    title = f"{statement.site}: statement for {statement.day.isoformat()}, run {statement.run}"
    if statement.currency:
        title += f", in {statement.currency}"
    return Group(Text(printable(title), style="bold"), table, Text(remark, style="dim"))


def statement_csv(statement: Statement) -> str:
    """A row for each home, with the same columns every day. The `*_amount`s add up to `bill`."""
    header = ["site", "run", "day", "home", "currency", "shifted_kwh", "reward", "bill", "unmetered_minutes"]
    header += [f"{item.value}_{part}" for item in Item for part in ("quantity", "amount")]
    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerow(header)
    # Quoting all text keeps it in one cell, whatever it holds.
    writer = csv.writer(output, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for home in statement.homes:
        row: list[object] = [
            _as_spreadsheet_text(statement.site),
            statement.run,
            statement.day.isoformat(),
            _as_spreadsheet_text(home.home),
            _as_spreadsheet_text(statement.currency),
            float(home.quantity(Item.SHIFT_REWARD)),
            home.reward,
            home.bill,
            float(home.unmetered_minutes),
        ]
        for item in Item:
            row += [float(home.quantity(item)), item_amount(home, item)]
        writer.writerow(row)
    return output.getvalue()


def _as_spreadsheet_text(text: str) -> str:
    """Lead with an apostrophe where a spreadsheet would see a formula. The CSV may also go to a terminal."""
    is_formula = text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{printable(text)}" if is_formula else printable(text)
