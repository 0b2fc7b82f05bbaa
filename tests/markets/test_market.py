"""A site's market, from its files to a published day."""

from datetime import date

import numpy as np
import pytest
from msgspec.structs import replace

from feederd.inputs.site import load_site
from feederd.markets.nodal.market import Market
from feederd.model.errors import FeederdError, InputError
from feederd.model.prices import PRICE_DECIMALS, Horizon
from feederd.model.usage import UsageTally
from tests.markets.central import DAY, never
from tests.streets import cars, write_site

SURVEY = [*cars(), *(f"h{home},dryer,dryer,2" for home in range(1, 7))]
COST = "[nodal]\ncost_a = 0.01\ncost_b = 0.1\n"


class Street:
    def __init__(self, folder, survey=SURVEY, script="", **layout):
        path = write_site(folder, survey, **layout)
        with (folder / "Master.dss").open("a") as file:
            file.write(script)
        self.site = load_site(path)
        self.market = Market(self.site.grid, self.site.survey, self.site.settings)

    def clear(self, day=DAY, minutes=60, wholesale=None):
        zone = self.site.settings.zone
        usage = UsageTally(self.site.survey, zone).usage(day)
        return self.market.clear(Horizon.of(day, zone, minutes), usage, wholesale, never)

    def flows(self, day_ahead):
        kw = day_ahead.plans.home_kw.T
        return self.site.grid.solve_series(kw, kw * np.tan(np.arccos(0.95)))


def constraints(day_ahead):
    return {part.constraint for part in day_ahead.congestion}


@pytest.mark.parametrize(
    ("day", "minutes", "intervals"),
    [(date(2026, 3, 29), 60, 23), (date(2026, 10, 25), 60, 25), (date(2026, 10, 25), 15, 100)],
)
def test_days_when_the_clocks_change_clear_with_no_gap(tmp_path, day, minutes, intervals):
    cleared = Street(tmp_path, timezone="Europe/London").clear(day, minutes)
    assert cleared.price.shape == (3, intervals)
    assert cleared.plans.home_kw.shape == (6, intervals)
    assert np.isfinite(cleared.price).all()


def test_prices_are_repeatable_rounded_and_the_sum_of_their_parts(tmp_path):
    street = Street(tmp_path, limit_kva=9, network="limits_amps = { h1 = 12 }")
    cleared = street.clear()
    total = cleared.energy_price.copy()
    for part in cleared.congestion:
        total[part.nodes] += part.price
    assert cleared.congestion
    assert np.array_equal(cleared.price, total.round(PRICE_DECIMALS))
    assert np.abs(cleared.price - total).max() < 1e-12
    assert np.array_equal(cleared.price, street.clear().price)


@pytest.mark.parametrize("limit_kva", [0.01, 5, 30, 1e9])
def test_default_prices_are_usable_whatever_the_limit(tmp_path, limit_kva):
    cleared = Street(tmp_path, limit_kva=limit_kva).clear()
    assert cleared.price.min() >= 0.125
    assert 0.2 < cleared.price.mean() < 1.5


def test_a_sagging_lateral_is_priced_until_its_plan_holds_voltage(tmp_path):
    cheap_night = np.where(np.arange(24) < 3, -0.2, 0.0)
    layout = {"span_m": 300, "limit_kva": 500}
    unwatched = Street(tmp_path / "a", network="min_pu = 0.5", **layout)
    assert unwatched.flows(unwatched.clear(wholesale=cheap_night)).home_min_pu.min() < 0.93
    watched = Street(tmp_path / "b", **layout)
    cleared = watched.clear(wholesale=cheap_night)
    assert watched.flows(cleared).home_min_pu.min() >= 0.94
    assert constraints(cleared) <= {f"voltage {node}" for node in cleared.nodes}
    assert cleared.congestion


def test_a_sag_that_no_plan_can_cure_is_neither_priced_nor_fatal(tmp_path):
    tables = '[nodal]\nhard_limits = ["transformer", "line", "lateral", "phase_balance"]'
    cleared = Street(tmp_path, network="source_pu = 0.92", tables=tables).clear()
    assert cleared.congestion == ()


def test_a_line_part_way_along_a_lateral_is_held_in_the_load_flow(tmp_path):
    survey = [f"h{home},ev,ev,7" for home in (4, 5, 6)]
    tables = '[nodal]\nhard_limits = ["line"]'
    street = Street(tmp_path, survey, network="limits_amps = { h4 = 16 }", tables=tables)
    cleared = street.clear(wholesale=np.where(np.arange(24) < 2, -0.3, 0.0))
    assert constraints(cleared) == {"line h4"}
    assert np.abs(street.flows(cleared).conductor_amps).max() <= 16


def test_export_above_a_limit_lowers_the_price(tmp_path):
    solar = "solar_kw = { " + ", ".join(f"h{home} = 15" for home in range(1, 7)) + " }"
    cleared = Street(tmp_path, tables=f'{solar}\n[control]\npolicy = "paper"').clear()
    (part,) = cleared.congestion
    assert cleared.plans.home_kw[:, 12].sum() < -30
    assert (part.constraint, part.price[0, 12]) == ("transformer tx", -0.5)


def test_a_home_on_several_phases_has_its_own_node_outside_the_balance(tmp_path):
    script = "New Load.big phases=3 bus1=h6 kV=0.4 kW=1\n"
    street = Street(tmp_path, script=script, tables="[nodal]\nphase_balance_kw = 0.01")
    cleared = street.clear()
    assert cleared.nodes == ("tx/h1/a", "tx/h1/b", "tx/h1/c", "tx/h1/abc")
    price = street.market.price_now(np.array([2.0, 1, 1, 1, 1, 1, 9]), None)
    assert price[3] == pytest.approx(0.125 + 1.25 * 0.25 * 9 / 4)


def test_a_limit_on_an_unknown_node_is_refused_with_the_site(tmp_path):
    with pytest.raises(InputError, match=r"row \d+: .*no such node.*tx/h1/a"):
        Street(tmp_path, tables='[nodal]\nlateral_limits_kw = { "tx/h9/a" = 3 }')


def test_a_missing_wholesale_price_is_never_zero(tmp_path):
    street = Street(tmp_path)
    with pytest.raises(FeederdError, match=r"no price for 1 of the 24 intervals .* 05:00 UTC"):
        street.clear(wholesale=np.where(np.arange(24) == 5, np.nan, 0.1))
    settings = street.site.settings
    named = replace(settings, nodal=replace(settings.nodal, wholesale="prices.csv"))
    market = Market(street.site.grid, street.site.survey, named)
    assert np.isnan(market.price_now(np.ones(6), None)).all()
    assert np.allclose(market.price_now(np.zeros(6), -0.2), 0.125 - 0.2)


def test_real_time_prices_are_marginal_cost_plus_each_violated_limit(tmp_path):
    tables = COST + 'lateral_limits_kw = { "TX/h1/b" = 5 }\nlimit_prices = { lateral = 0.2, line = 0.07 }'
    market = Street(tmp_path, network="limits_amps = { h1 = 60, h2 = 61 }", tables=tables).market
    assert np.allclose(market.price_now(np.array([1.0, 2, 3, 1, 2, -4]), None), [0.14, 0.18, 0.08])
    # Phase b is over its own limit, phase c is over two spans in series, and the whole is over 30 kVA.
    overloaded = market.price_now(np.array([1.0, 3, 10, 1, 3, 12]), 0.05)
    assert np.allclose(overloaded, np.array([0.19, 0.27 + 0.2, 0.59 + 0.07]) + 0.5)


def test_a_silent_home_is_not_taken_to_draw_nothing(tmp_path):
    price = Street(tmp_path, tables=COST).market.price_now(np.array([2, np.nan, 1, np.nan, np.nan, 1]), None)
    assert np.allclose(price, [0.18, np.nan, 0.14], equal_nan=True)


def test_the_fallback_is_the_sites_own_tariff(tmp_path):
    tables = '[[tariff.periods]]\nwindow = "16:30-20:00"\nprice_per_kwh = 0.45'
    street = Street(tmp_path, tables=tables, timezone="Europe/London")
    day = street.market.fall_back(Horizon.of(date(2026, 3, 29), street.site.settings.zone, 60), "late")
    assert (day.fallback, day.plans) == ("late", None)
    assert day.price.tolist() == [[0.25] * 15 + [0.35, 0.45, 0.45, 0.45] + [0.25] * 4] * 3
