"""Bills worked by hand, and against a minute-by-minute count."""

from datetime import date, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederd.model.days import day_bounds
from feederd.model.settings import TariffPeriod, TariffSettings
from feederd.settlement.bills import charge_home, price_day

LONDON = ZoneInfo("Europe/London")
DAY = date(2026, 1, 15)
TIME_OF_USE = TariffSettings(
    price_per_kwh=Decimal("0.20"),
    export_price_per_kwh=Decimal("0.05"),
    periods=(
        TariffPeriod(window="16:00-20:00", price_per_kwh=Decimal("0.50")),
        TariffPeriod(window="22:00-07:00", price_per_kwh=Decimal("0.10")),
    ),
)


def charge(kw_by_minute, tariff=TIME_OF_USE, day=DAY, since=None):
    minutes = sorted(kw_by_minute)
    time_s = day_bounds(since or day, LONDON)[0].timestamp() + 60.0 * np.array(minutes)
    kw = np.array([kw_by_minute[minute] for minute in minutes], dtype=float)
    return charge_home("h", time_s, kw, price_day(day, LONDON, tariff))


def test_a_bill_worked_by_hand():
    charges = charge(
        {
            -10: 6,  # 20 minutes fall in this day: 2 kWh at 0.10
            720: -8,  # 4 kWh exported at 0.05
            950: 12,  # 2 kWh at 0.20, then from 16:00 1 kWh at 0.50
            965: 3,  # 0.5 kWh at 0.50, until a reading with no power
            975: np.nan,
            1435: 24,  # 2 kWh at 0.10 before midnight
        }
    )
    assert (charges.energy.quantity, charges.energy.amount) == (Decimal("7.5"), Decimal("1.55"))
    assert (charges.export.quantity, charges.export.amount) == (4, Decimal("-0.20"))
    assert charges.unmetered_minutes == 1440 - (20 + 30 + 15 + 10 + 5)


def test_a_silent_home_is_unmetered_and_not_billed():
    charges = charge({})
    assert (charges.energy.amount, charges.export.amount, charges.unmetered_minutes) == (0, 0, 1440)


@pytest.mark.parametrize(
    ("day", "hours", "amount"),
    [(date(2026, 3, 29), 23, "5.00"), (DAY, 24, "5.10"), (date(2026, 10, 25), 25, "5.20")],
)
def test_a_clock_change_adds_or_removes_a_night_hour(day, hours, amount):
    charges = charge(dict.fromkeys(range(-60, 1600, 30), 1.0), day=day)
    assert (charges.energy.quantity, str(charges.energy.amount), charges.unmetered_minutes) == (
        hours,
        amount,
        0,
    )


def test_an_exact_half_cent_rounds_up():
    assert charge(dict.fromkeys(range(0, 1440, 4), 0.0025), TariffSettings()).energy.amount == Decimal("0.02")


def test_the_first_of_two_overlapping_periods_applies():
    periods = (*TIME_OF_USE.periods, TariffPeriod(window="00:00-24:00", price_per_kwh=Decimal(9)))
    assert charge({1020: 2}, TariffSettings(periods=periods)).energy.amount == Decimal("0.50")


@given(st.dictionaries(st.integers(1380, 1500) | st.integers(0, 2879), st.floats(-10, 20), max_size=40))
def test_two_days_agree_with_counting_each_minute(readings):
    for index in range(2):
        cost = exported = unmetered = 0
        for clock in range(1440):
            minute = index * 1440 + clock
            kw = next((readings[minute - age] for age in range(30) if minute - age in readings), None)
            price = 0.5 if 960 <= clock < 1200 else 0.2 if 420 <= clock < 1320 else 0.1
            unmetered += kw is None
            cost += max(kw or 0, 0) / 60 * price
            exported += max(-(kw or 0), 0) / 60
        charges = charge(readings, day=DAY + timedelta(days=index), since=DAY)
        assert float(charges.energy.amount) == pytest.approx(cost, abs=0.00501)
        assert float(charges.export.quantity) == pytest.approx(exported, abs=1e-4)
        assert charges.unmetered_minutes == unmetered
