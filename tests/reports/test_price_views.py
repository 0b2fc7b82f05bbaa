"""Prices in the terminal and in the report, and a nodal statement."""

from dataclasses import replace
from datetime import date

import pytest

from feederd.model.errors import InputError
from feederd.model.prices import PricedDay
from feederd.reports.html import render_report
from feederd.reports.price_charts import draw_planned_load, draw_prices
from feederd.reports.price_table import price_table
from feederd.reports.prices import draw_price_sheet
from feederd.reports.statement import statement_table
from tests.reports.made_up import HOSTILE, make_home, make_statement, make_summary, render
from tests.settlement.priced import make_day
from tests.storage.sample import SETTINGS

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

DAY = make_day(real_time=lambda minute: 0.4 if minute < 1200 else float("nan"))


def fall_back(day):
    return PricedDay(replace(day.day_ahead, plans=None, congestion=(), mismatch_kw=(), fallback=HOSTILE), ())


def rows_of(renderable):
    return [" ".join(line.split()) for line in render(renderable).splitlines()]


def show(day=DAY, **choice):
    return rows_of(price_table(draw_price_sheet(day, SETTINGS, 7, **choice)))


def test_several_nodes_are_summarised():
    rows = show()
    assert "18:00 0.2000 0.2000 0.2500 0.3000 0.4000 +0.1000 transformer tr1" in rows
    assert "20:00 0.2000 0.2000 0.2000 0.2000 n/a" in rows


def test_a_home_shows_its_own_node_and_plan():
    rows = show(home=" H3")
    assert "18:00 0.2000 0.3000 0.4000 +0.1000 transformer tr1" in rows
    assert "18:00 1.00 0.50" in rows
    rows = show(node="TR1/main/a")
    assert "18:00 0.2000 0.2000 0.4000" in rows
    assert "No constraint binds." in rows[-1]


@pytest.mark.parametrize(
    ("choice", "cause"),
    [({"home": "h33"}, "did you mean 'h3'"), ({"home": "h3", "node": "tr1/main/a"}, "is on 'tr1/main/b'")],
)
def test_a_wrong_name_is_refused(choice, cause):
    with pytest.raises(InputError, match=cause):
        show(**choice)


def test_the_repeated_hour_is_told_apart():
    rows = show(make_day(date(2026, 10, 25)))
    assert [row[:9] for row in rows if row.startswith("01:00")] == ["01:00 BST", "01:00 GMT"]


def test_a_fallback_is_marked_and_its_cause_stays_text():
    text = " ".join(show(fall_back(DAY), home="h1"))
    for part in ("FALLBACK", "[/b]\\x1b[2J", "has no plan"):
        assert part in text


def test_a_nodal_statement_with_every_item_fits_80_columns():
    charges = dict.fromkeys(("energy", "day_ahead_energy", "real_time_energy"), ("1", "1000.00"))
    rewards = dict.fromkeys(("shift_reward", "own_voltage_reward", "others_voltage_reward"), ("1", "-100.00"))
    home = make_home(
        "load100", 90, **charges, **rewards, export=("1", "-5.00"), deviation_penalty=("1", "2.00")
    )
    rows = rows_of(statement_table(make_statement(home)))
    assert "load100 1,000.00 1,000.00 1,000.00 -5.00 2.00 300.00 2,697.00 90" in rows
    assert "load100 1.00 100.00 100.00 100.00 300.00" in rows


def priced_summary():
    summary = make_summary()
    first, second, after = (make_day(date(2026, 1, day), summary.settings.timezone) for day in (15, 16, 17))
    return replace(summary, priced_days=(first, fall_back(second), after))


def test_the_report_plots_prices_and_names_the_day_that_fell_back():
    html = render_report(priced_summary())
    for part in ('id="prices"', 'id="planned_load"', 'id="convergence"', "1 of 2 days", "<li>2026-01-16: "):
        assert part in html
    assert "<script" not in html


def test_the_charts_hold_the_prices_and_the_plans():
    summary = priced_summary()
    days = summary.priced_days[:1]
    mean = draw_prices(summary, days).axes[0].lines[0].get_ydata()
    assert mean[34:40] == pytest.approx([0.2, 0.2, 0.25, 0.25, 0.2, 0.2])
    assert draw_planned_load(summary, days).axes[0].lines[-1].get_ydata() == pytest.approx([2 / 0.95] * 48)
