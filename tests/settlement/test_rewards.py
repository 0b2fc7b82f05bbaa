"""Equation 10 against the paper's Tables VII and VIII, and the daily budget."""

import math
from datetime import date
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederd.model.days import day_bounds
from feederd.model.money import REWARD_ITEMS, Entry, HomeStatement, Item
from feederd.model.settings import RewardSettings, TariffSettings
from feederd.settlement.bills import charge_home, price_day
from feederd.settlement.confirmation import Confirmation, Verdict
from feederd.settlement.entries import find_corrections
from feederd.settlement.rewards import reward_homes, reward_shift

DAY = date(2026, 1, 15)

# Minutes for which each 1 kW appliance waited; energy rebate; own and others' voltage parts; total rebate;
# then Table VIII's bill without the rebate and with it.
PAPER = {
    "h1": ((12,), "0.34", "0", "0.18", "0.52", "9.85", "9.33"),
    "h2": ((12, 4), "0.45", "0", "0.51", "0.96", "9.64", "8.68"),
    "h3": ((12, 12, 4), "0.79", "0", "0.82", "1.61", "9.04", "7.43"),
    "h4": ((20, 12, 4), "1.03", "0.71", "1.41", "3.15", "8.65", "5.50"),
    "h5": ((8, 28, 8), "1.26", "0.82", "1.67", "3.75", "8.26", "4.51"),
}


def earned(kwh, own=0.0, others=0.0):
    return Confirmation(1, Verdict.CONFIRMED, kwh, own, others)


def paper_rewards(settings):
    confirmations = {
        home: [earned(wait / 60, float(own) / len(waits), float(others) / len(waits)) for wait in waits]
        for home, (waits, _, own, others, *_) in PAPER.items()
    }
    return reward_homes(DAY, confirmations, settings)


def statement_of(home, entries):
    return HomeStatement(home, tuple(entry for entry in entries if entry.home == home))


@pytest.mark.parametrize("home", PAPER)
def test_table_vii(home):
    *parts, total = map(Decimal, PAPER[home][1:5])
    statement = statement_of(home, paper_rewards(RewardSettings()))
    assert {entry.item: -entry.amount for entry in statement.entries} == dict(
        zip(REWARD_ITEMS, parts, strict=True)
    )
    assert statement.reward == total


@pytest.mark.parametrize("home", PAPER)
def test_table_viii(home):
    without_rebate, with_rebate = PAPER[home][5:]
    zone = ZoneInfo("Australia/Brisbane")
    time_s = day_bounds(DAY, zone)[0].timestamp() + np.arange(360) * 240.0
    kw = np.full(360, float(without_rebate) / 0.25 / 24)
    charges = charge_home(home, time_s, kw, price_day(DAY, zone, TariffSettings()))
    assert str(charges.energy.amount) == without_rebate
    assert str(statement_of(home, [charges.energy, *paper_rewards(RewardSettings())]).bill) == with_rebate


def test_the_papers_five_homes_earn_9_99():
    assert sum(entry.amount for entry in paper_rewards(RewardSettings())) == Decimal("-9.99")


def test_the_energy_term_stops_at_its_limit():
    assert reward_shift(1e9, RewardSettings()) == pytest.approx(20 * (math.e - 1))
    assert reward_shift(3, RewardSettings(alpha=2, max_shifted_kwh=6)) == pytest.approx(2 * (math.e**0.5 - 1))


def test_beta_weighs_only_the_voltage_parts():
    entries = reward_homes(DAY, {"h": [earned(0.2, 0.5, 1.5)]}, RewardSettings(beta=0.1))
    assert [str(entry.amount) for entry in entries] == ["-0.34", "-0.05", "-0.15"]


def test_a_budget_worked_by_hand():
    # Exact shares of 500 cents are 26.03, 48.05, 80.58, 157.66 and 187.69; two cents are left over.
    entries = paper_rewards(RewardSettings(daily_budget=Decimal("5.009")))
    assert [str(statement_of(home, entries).reward) for home in PAPER] == [
        "0.26",
        "0.48",
        "0.80",
        "1.58",
        "1.88",
    ]


figure = st.floats(0, 30)


@given(st.lists(st.tuples(figure, figure, figure), max_size=12), st.decimals(0, 400, places=3))
def test_the_budget_holds_and_is_shared_in_proportion(homes, budget):
    confirmations = {f"h{index}": [earned(*figures)] for index, figures in enumerate(homes)}
    full = reward_homes(DAY, confirmations, RewardSettings())
    fitted = reward_homes(DAY, confirmations, RewardSettings(daily_budget=budget))
    wanted, paid = (-sum(entry.amount for entry in entries) for entries in (full, fitted))
    assert paid == min(wanted, Decimal(int(budget * 100)) / 100)
    for before, after in zip(full, fitted, strict=True):
        assert before.amount <= after.amount <= 0
        assert (after.quantity, after.amount.as_tuple().exponent) == (before.quantity, -2)
    for home in confirmations if wanted else ():
        exact = Fraction(statement_of(home, full).reward) * Fraction(paid) / Fraction(wanted)
        assert abs(Fraction(statement_of(home, fitted).reward) - exact) < Fraction(1, 100)


money = st.decimals(-50, 50, places=2)
books = st.lists(st.builds(Entry, st.just(DAY), st.sampled_from("ab"), st.sampled_from(Item), money, money))


@given(books, books)
def test_corrections_bring_the_books_to_what_is_due(booked, due):
    corrected = booked + find_corrections(booked, due)
    for home in "ab":
        ours, wanted = statement_of(home, corrected), statement_of(home, due)
        assert (ours.bill, ours.reward) == (wanted.bill, wanted.reward)
        assert [ours.quantity(item) for item in Item] == [wanted.quantity(item) for item in Item]
    assert find_corrections(corrected, due) == []
