"""Customer rewards: equation 10 of Vivekananthan et al., fitted to a daily budget."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal

from feederd.model.money import CENT, REWARD_ITEMS, Entry, to_cents
from feederd.model.settings import RewardSettings
from feederd.settlement.confirmation import Confirmation
from feederd.settlement.entries import to_quantity


def reward_shift(shifted_kwh: float, settings: RewardSettings) -> float:
    """Equation 10's energy term, which stops growing at `max_shifted_kwh`."""
    return settings.alpha * math.expm1(min(shifted_kwh / settings.max_shifted_kwh, 1.0))


def reward_homes(
    day: date, confirmations: Mapping[str, Sequence[Confirmation]], settings: RewardSettings
) -> list[Entry]:
    """Three entries for each home: shifted energy, its own voltage and its neighbours' voltage."""
    homes = sorted(confirmations)
    quantities = [_add_up(confirmations[home]) for home in homes]
    cents = [
        [
            int(to_cents(amount) / CENT)
            for amount in (reward_shift(kwh, settings), settings.beta * own, settings.beta * others)
        ]
        for kwh, own, others in quantities
    ]
    if settings.daily_budget is not None:
        cents = _fit_to_budget(cents, settings.daily_budget)
    return [
        Entry(day, home, item, to_quantity(quantity), -paid * CENT)
        for home, home_quantities, home_cents in zip(homes, quantities, cents, strict=True)
        for item, quantity, paid in zip(REWARD_ITEMS, home_quantities, home_cents, strict=True)
    ]


def _add_up(confirmations: Sequence[Confirmation]) -> tuple[float, float, float]:
    return (
        math.fsum(each.shifted_kwh for each in confirmations),
        math.fsum(each.own_voltage_gain for each in confirmations),
        math.fsum(each.others_voltage_gain for each in confirmations),
    )


def _fit_to_budget(cents: list[list[int]], budget: Decimal) -> list[list[int]]:
    """Scale by home first and by item second, so that every home is within a cent of its exact share."""
    totals = [sum(items) for items in cents]
    shares = scale_down(totals, max(0, math.floor(budget / CENT)))
    return [scale_down(items, share) for items, share in zip(cents, shares, strict=True)]


def scale_down(cents: Sequence[int], limit: int) -> list[int]:
    """Shrink amounts in proportion until they add up to `limit`, by the largest remainder method."""
    total = sum(cents)
    if total <= limit:
        return list(cents)
    shares = [amount * limit // total for amount in cents]
    by_remainder = sorted(range(len(cents)), key=lambda index: -(cents[index] * limit % total))
    for index in by_remainder[: limit - sum(shares)]:
        shares[index] += 1
    return shares
