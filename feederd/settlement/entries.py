"""Ledger entries: making them, and correcting them without rewriting any."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from decimal import Decimal

from feederd.model.money import ZERO, Entry, Item

QUANTITY_STEP = Decimal("0.0001")


def to_quantity(value: float) -> Decimal:
    return Decimal(str(value)).quantize(QUANTITY_STEP) + 0


def net_entries(entries: Iterable[Entry]) -> list[Entry]:
    """Add up to one entry for each day, home and item, leaving out those that come to nothing."""
    totals: dict[tuple[date, str, Item], tuple[Decimal, Decimal]] = defaultdict(lambda: (ZERO, ZERO))
    for entry in entries:
        key = entry.day, entry.home, entry.item
        quantity, amount = totals[key]
        totals[key] = quantity + entry.quantity, amount + entry.amount
    return [Entry(*key, *total) for key, total in totals.items() if any(total)]


def find_corrections(booked: Iterable[Entry], due: Iterable[Entry]) -> list[Entry]:
    """The entries to append so that what is booked adds up to what is due."""
    reversals = (replace(entry, quantity=-entry.quantity, amount=-entry.amount) for entry in booked)
    return net_entries([*due, *reversals])
