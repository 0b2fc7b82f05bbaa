"""Nodal bills. By default the threshold is 2 kW and the penalty 0.025 a kWh."""

from dataclasses import replace
from datetime import date
from decimal import Decimal

import numpy as np
import pytest

from feederd.model.command import Action
from feederd.model.money import HomeStatement, Item
from feederd.model.prices import PricedDay
from feederd.settlement.bills import charge_home, price_day
from feederd.settlement.confirmation import Claim
from feederd.settlement.deviation import Commanded
from feederd.settlement.nodal import charge_by_contract, draw_contracts
from feederd.settlement.real_time import average_real_time
from tests.settlement.priced import make_day
from tests.storage.sample import DAY, MIDNIGHT, SETTINGS


def bill(day, kw, commanded=()):
    """h1's lines as (quantity, amount), given its power in each interval."""
    edges_s = day.day_ahead.horizon.edges_s
    time_s = np.arange(edges_s[0], edges_s[-1], 300)
    kw = np.broadcast_to(kw, len(edges_s) - 1)[np.searchsorted(edges_s, time_s, side="right") - 1]
    charges = charge_by_contract("h1", time_s, kw, draw_contracts(day, SETTINGS)["h1"], commanded)
    return {entry.item.value: (float(entry.quantity), str(entry.amount)) for entry in charges.entries}


def by_interval(values, otherwise=0.0, count=24):
    return np.array([values.get(interval, otherwise) for interval in range(count)], dtype=float)


def held(from_hour, to_hour, action=Action.OFF, seq=1):
    return Claim(
        seq, action, *(MIDNIGHT.timestamp() + 3600 * hour for hour in (from_hour, to_hour)), 0.0, 0.0
    )


def test_the_worked_bill_of_the_docs():
    cycles = {
        **dict.fromkeys(range(720, 752, 4), -0.04),
        **dict.fromkeys(range(1020, 1048, 4), 0.20),
        1048: 0.50,
        **dict.fromkeys(range(1052, 1080, 4), 0.80),
    }
    day = make_day(
        minutes=30,
        price=by_interval({24: 0.10, 34: 0.30, 35: 0.30}, 0.2, 48),
        plan_kw=by_interval({24: -2, 34: 4, 35: 4}, 0, 48),
        real_time=lambda minute: cycles.get(minute, 0.2),
    )
    assert bill(day, by_interval({24: -3, 34: 4, 35: 10}, 0, 48)) == {
        "day_ahead_energy": (4, "1.04"),  # 2 at (28 * 0.20 + 2 * 0.50) / 30 = 0.22, and 2 at 0.30
        "real_time_energy": (3, "2.34"),  # 3 at (2 * 0.50 + 28 * 0.80) / 30 = 0.78
        "export": (1.5, "-0.08"),  # 1 at 0.10, and 0.5 at -0.04
        "deviation_penalty": (2, "0.05"),  # 3 over the plan, less 1
    }


@pytest.mark.parametrize(
    ("plan_kw", "kw", "price", "real_time", "amounts"),
    [
        pytest.param(2, 1, 0.2, 0.3, ("4.80", "0.00", "0.00"), id="unused energy is not paid for"),
        pytest.param(1, 2, -0.1, -0.2, ("-4.80", "-4.80", "0.00"), id="negative prices pay the home"),
        pytest.param(-1, 1, 0.2, 0.3, ("0.00", "7.20", "0.00"), id="a plan to export covers no import"),
        pytest.param(1, -1, 0.2, 0.3, ("0.00", "0.00", "-7.20"), id="unplanned export earns real time"),
        pytest.param(-2, -1, 0.2, 0.1, ("0.00", "0.00", "-4.80"), id="planned export earns day ahead"),
        pytest.param(-1, -1, -0.1, 0.3, ("0.00", "0.00", "2.40"), id="export at a negative price costs"),
        pytest.param(1, 2, 0.2, np.nan, ("4.80", "4.80", "0.00"), id="a missing price is not zero"),
    ],
)
def test_each_rule_over_a_steady_day(plan_kw, kw, price, real_time, amounts):
    lines = bill(make_day(price=price, plan_kw=plan_kw, real_time=lambda minute: real_time), kw)
    assert tuple(amount for _, amount in lines.values()) == (*amounts, "0.00")


def test_the_day_ahead_price_stands_in_for_only_the_time_with_no_price():
    day = make_day(real_time=lambda minute: np.nan if minute < 8 else 0.8)
    means = average_real_time(PricedDay(day.day_ahead, day.real_time[:5]))
    assert means.price[0, :2] == pytest.approx([(12 * 0.8 + 48 * 0.2) / 60, 0.2])
    assert np.isnan(means.seen[0]).tolist() == [False] + [True] * 23


def test_a_cycle_that_straddles_midnight_counts_for_its_part():
    day = make_day(
        zone="Asia/Kolkata", minutes=15, real_time=lambda minute: 0.2 if 0 < minute < 1438 else 1.7
    )
    assert average_real_time(day).price[0, [0, 1, -1]] == pytest.approx([0.4, 0.2, 0.4])


def test_real_time_nodes_are_matched_by_name():
    day = make_day(real_time=lambda minute: 0.0)
    cycles = (replace(each, nodes=("tr1/main/b", "new"), price=np.array([0.5, 9])) for each in day.real_time)
    assert average_real_time(PricedDay(day.day_ahead, tuple(cycles))).price[:, 0].tolist() == [0.2, 0.5]


@pytest.mark.parametrize("minutes", [15, 30, 60])
@pytest.mark.parametrize(("day", "hours"), [(date(2026, 3, 29), 23), (date(2026, 10, 25), 25)])
def test_short_and_long_days_are_billed_with_no_gap(day, hours, minutes):
    lines = bill(make_day(day, minutes=minutes, real_time=lambda minute: 0.3), 2)
    assert lines["day_ahead_energy"] == (hours, f"{0.2 * hours:.2f}")
    assert lines["real_time_energy"] == (hours, f"{0.3 * hours:.2f}")


def test_deviation_either_way_is_penalised_only_where_fully_metered():
    day = make_day(plan_kw=6)
    assert bill(day, by_interval({3: 0, 9: 12}, 6))["deviation_penalty"] == (8, "0.20")
    time_s = MIDNIGHT.timestamp() + np.arange(0, 86400, 240)
    kw = np.where(np.arange(360) == 20, np.nan, 0.0)
    charges = charge_by_contract("h1", time_s, kw, draw_contracts(day, SETTINGS)["h1"])
    assert (charges.entries[-1].quantity, charges.unmetered_minutes) == (23 * 4, 4)


@pytest.mark.parametrize(
    ("claims", "penalised_kwh"),
    [
        pytest.param([], 5 + 5 + 5, id="no command"),
        pytest.param([held(18, 19)], 5, id="a hold and its make-up are excused"),
        pytest.param([held(18, 19), held(18.5, 18.5, Action.RELEASE, 2)], 5 + 1.5, id="released early"),
        pytest.param([held(-2, -1)], 8, id="held the evening before"),
        pytest.param([held(23, 24)], 15, id="a later hold excuses nothing before it"),
    ],
)
def test_what_commands_moved_is_not_penalised(claims, penalised_kwh):
    """The home strays by 7 kWh at 02:00. Its car, planned for 18:00, charges at 21:00."""
    day = make_day(plan_kw=by_interval({18: 7}))
    lines = bill(day, by_interval({2: 7, 21: 7}), [Commanded(claims, 7.0)])
    assert lines["deviation_penalty"][0] == penalised_kwh


def test_a_fallback_day_has_no_contracts():
    day = make_day()
    assert draw_contracts(PricedDay(replace(day.day_ahead, fallback="late"), ()), SETTINGS) == {}


@pytest.mark.parametrize("seed", range(30))
def test_random_bills_agree_with_the_meter_and_with_a_count_by_the_minute(seed):
    rng = np.random.default_rng(seed)
    price, plan_kw, by_cycle = rng.normal(0.2, 0.2, 96), rng.normal(1, 3, 96), rng.normal(0.2, 0.3, 360)
    by_cycle[rng.random(360) < 0.1] = np.nan
    day = make_day(minutes=15, price=price, plan_kw=plan_kw, real_time=lambda at: by_cycle[int(at) // 4])
    minutes = np.sort(rng.choice(np.arange(-60, 1500), 10 * seed, replace=False))
    kw = np.where(rng.random(len(minutes)) < 0.1, np.nan, rng.normal(1, 3, len(minutes)))
    time_s = MIDNIGHT.timestamp() + 60.0 * minutes
    charges = charge_by_contract("h1", time_s, kw, draw_contracts(day, SETTINGS)["h1"])
    ours = HomeStatement("h1", charges.entries)

    meter = charge_home("h1", time_s, kw, price_day(DAY, SETTINGS.zone, SETTINGS.tariff))
    assert (
        ours.quantity(Item.DAY_AHEAD_ENERGY) + ours.quantity(Item.REAL_TIME_ENERGY) == meter.energy.quantity
    )
    assert ours.quantity(Item.EXPORT) == meter.export.quantity
    assert charges.unmetered_minutes == meter.unmetered_minutes

    by_minute = np.full(1600, np.nan)
    for minute, value in zip(minutes + 60, kw, strict=True):
        by_minute[minute : minute + 30] = value
    due = 0.0
    for interval, drawn in enumerate(by_minute[60:1500].reshape(96, 15) / 60):
        seen = [by_cycle[minute // 4] for minute in range(15 * interval, 15 * interval + 15)]
        ahead, planned = price[interval], plan_kw[interval] / 4
        now = np.nan_to_num(seen, nan=ahead).mean()
        used, sent = drawn[drawn > 0].sum(), -drawn[drawn < 0].sum()
        due += (used - sent) * now
        due -= (
            min(used, planned) * max(now - ahead, 0) if planned > 0 else min(sent, -planned) * (ahead - now)
        )
        due += 0 if np.isnan(drawn).any() else 0.025 * max(abs(used - sent - planned) - 0.5, 0)
    assert abs(ours.bill - Decimal(due)) <= Decimal("0.02")
