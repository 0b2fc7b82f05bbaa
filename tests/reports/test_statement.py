import csv
import io
import json
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feederd.model.money import Item
from feederd.reports.statement import statement_csv, statement_json, statement_table
from tests.reports.made_up import HOSTILE, make_home, make_statement, render

STATEMENT = make_statement(
    make_home(
        "load10",
        energy=("40", "10.00"),
        export=("2", "-0.10"),
        shift_reward=("0.733", "-1.26"),
        own_voltage_reward=("0.5", "-0.50"),
        others_voltage_reward=("1.99", "-1.99"),
    ),
    make_home("load11", unmetered_minutes=90, energy=("1", "0.25"), shift_reward=("0.2", "-0.34")),
    make_home("load12", unmetered_minutes=1440),
)


def read_csv(statement):
    return list(csv.DictReader(io.StringIO(statement_csv(statement), newline="")))


def test_json_gives_money_as_strings_and_energy_as_numbers():
    result = json.loads(json.dumps(statement_json(STATEMENT)))
    assert (result["total_reward"], result["total_bill"], result["day"]) == ("4.09", "6.06", "2026-01-15")
    assert result["homes"][1] == {
        "home": "load11",
        "shifted_kwh": 0.2,
        "reward": "0.34",
        "bill": "-0.09",
        "unmetered_minutes": 90,
        "lines": [
            {"item": "energy", "quantity": 1, "amount": "0.25"},
            {"item": "shift_reward", "quantity": 0.2, "amount": "-0.34"},
        ],
    }
    assert (result["homes"][2]["reward"], result["homes"][2]["bill"]) == ("0.00", "0.00")


def test_table_shows_each_item_and_the_totals_at_80_columns():
    rows = [" ".join(line.split()) for line in render(statement_table(STATEMENT)).splitlines()]
    assert "load10 0.73 10.00 -0.10 1.26 0.50 1.99 3.75 6.15 0" in rows
    assert "Total 0.93 10.25 -0.10 1.60 0.50 1.99 4.09 6.06 1,530" in rows


def test_table_keeps_users_text_as_text():
    statement = make_statement(make_home(HOSTILE), site="[red]elm", currency="[/]")
    text = render(statement_table(statement), width=200)
    assert "[/b]\\x1b[2J" in text
    assert "[red]elm: statement for 2026-01-15, run 7, in [/]" in text


def test_csv_has_every_item_and_its_amounts_add_up_to_the_bill():
    rows = read_csv(STATEMENT)
    assert [row["bill"] for row in rows] == ["6.15", "-0.09", "0.00"]
    for row in rows:
        assert sum(Decimal(row[f"{item}_amount"]) for item in Item) == Decimal(row["bill"])
    assert ",0.34,-0.09," in statement_csv(STATEMENT)


def test_a_statement_with_no_homes_has_all_three_forms():
    empty = make_statement()
    assert statement_json(empty)["total_reward"] == "0.00"
    assert statement_csv(empty).splitlines() == statement_csv(STATEMENT).splitlines()[:1]
    assert "0.00" in render(statement_table(empty))


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@sum(a1)", "\t=1", "\r=1", " =1"])
def test_csv_keeps_a_formula_as_text(name):
    (row,) = read_csv(make_statement(make_home(name), site=name, currency=name))
    assert [row[column][0] for column in ("home", "site", "currency")] == ["'"] * 3


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.text(st.sampled_from("=+-@\t\r\n\0\",; 'aé"), max_size=6))
def test_any_name_stays_in_its_own_cell(name):
    (row,) = read_csv(make_statement(make_home(name, energy=("1", "0.25"))))
    assert row["bill"] == "0.25"
    assert not row["home"].lstrip().startswith(tuple("=+-@"))
