"""Homes' responses, against cvxpy on the paper's equations."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from feederd.markets.nodal.exchange import InfeasibleError
from feederd.markets.nodal.households import Households
from feederd.model.errors import FeederdError
from tests.markets.cases import model_classes, model_homes, random_loads


def solve(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    assert problem.status == "optimal"


def only(loads, kept):
    """The same homes with one class of appliance."""
    emptied = {}
    for name in {"cars", "stores", "jobs", "batteries"} - {kept}:
        group = getattr(loads, name)
        emptied[name] = replace(
            group, **{key: value[:0] for key, value in vars(group).items() if np.ndim(value)}
        )
    return replace(loads, **emptied)


def assert_best_response(loads, prices):
    homes = Households(loads)
    bids = homes.respond(prices)
    net_kw, discomfort, constraints = model_homes(loads)
    solve(discomfort + cp.sum(cp.multiply(prices * loads.hours, net_kw)), constraints)
    np.testing.assert_allclose(bids.kw, net_kw.value, atol=2e-3)
    assert homes.discomfort() == pytest.approx(discomfort.value, rel=1e-4)


@pytest.mark.parametrize("intervals", [23, 25, 48, 100])
@pytest.mark.parametrize("kept", ["cars", "stores", "jobs", "batteries"])
def test_each_class_responds_as_an_independent_solver_does(kept, intervals):
    rng = np.random.default_rng(intervals)
    loads = only(random_loads(rng, 8, intervals), kept)
    # From nearly flat prices to spikes and negative ones.
    swing = np.geomspace(0.01, 5, 8)[rng.permutation(8), None]
    assert_best_response(loads, 0.3 + swing * rng.normal(size=(8, intervals)))


def test_intervals_may_differ_in_length():
    rng = np.random.default_rng(1)
    loads = replace(random_loads(rng, 4, 25), hours=np.append(np.ones(24), 0.5))
    assert_best_response(loads, rng.uniform(0, 0.6, (4, 25)))


def test_a_battery_at_the_edge_of_convexity_keeps_to_its_open_hours():
    rng = np.random.default_rng(2)
    loads = only(random_loads(rng, 3, 48, battery_share=1), "batteries")
    open_share = rng.choice([0, 0.5, 1, 1, 1], (3, 48))
    batteries = replace(loads.batteries, cycling_weight=loads.batteries.wear_weight, open_share=open_share)
    assert_best_response(replace(loads, batteries=batteries), rng.uniform(0.2, 0.3, (3, 48)))


def test_a_store_too_weak_for_its_limits_does_its_best():
    loads = only(random_loads(np.random.default_rng(3), 4, 24), "stores")
    is_room = loads.stores.gain_c_per_kwh < 0
    ambient_c = np.where(is_room[:, None], 45.0, 20) * np.ones(24)
    weak = replace(loads.stores, max_kw=np.full_like(ambient_c, 0.05), ambient_c=ambient_c)
    homes = Households(replace(loads, stores=weak))
    homes.respond(np.full((4, 24), 50.0))
    homes.commit(np.full((4, 24), 50.0))
    np.testing.assert_allclose(homes.plans().appliance_kw, 0.05, atol=1e-6)


def test_stiffness_holds_each_appliance_near_its_last_plan():
    rng = np.random.default_rng(4)
    loads = random_loads(rng, 5, 24)
    prices, stiffness = rng.uniform(0, 0.6, (2, 5, 24)), rng.uniform(0.005, 0.1, 5)
    owned = sum(np.bincount(group.home, minlength=5) for group in loads.schedulable)
    expected_kw = loads.fixed_kw - loads.solar_kw
    for group, kw, discomfort, constraints in model_classes(loads):
        first, second = (cp.sum(cp.multiply(each[group.home] * loads.hours, kw)) for each in prices)
        solve(discomfort + first, constraints)
        weight = np.outer((owned * stiffness / 2)[group.home], loads.hours)
        solve(discomfort + second + cp.sum(cp.multiply(weight, cp.square(kw - kw.value))), constraints)
        np.add.at(expected_kw, group.home, kw.value)

    homes = Households(loads)
    homes.respond(prices[0])
    np.testing.assert_allclose(homes.respond(prices[1], stiffness).kw, expected_kw, atol=2e-3)


def test_a_home_that_has_not_heard_keeps_its_plan():
    rng = np.random.default_rng(5)
    loads, prices, heard = random_loads(rng, 6, 24), rng.uniform(0, 1, (2, 6, 24)), np.arange(6) % 2 == 0
    homes = Households(loads)
    before, after = homes.respond(prices[0]).kw, homes.respond(prices[1], heard=heard).kw
    np.testing.assert_array_equal(after[~heard], before[~heard])
    np.testing.assert_allclose(after[heard], Households(loads).respond(prices[1]).kw[heard], atol=1e-6)


def test_homes_commit_to_the_mean_of_their_plans():
    rng = np.random.default_rng(6)
    homes, prices, bids = Households(only(random_loads(rng, 4, 24), "stores")), rng.random((3, 4, 24)), []
    for count, each in enumerate(prices, start=1):
        bids.append(homes.respond(each).kw)
        mean = homes.average(1 / count)
    np.testing.assert_allclose(mean.kw, np.mean(bids, axis=0), atol=1e-12)
    np.testing.assert_allclose(homes.commit(prices[0]).kw, mean.kw, atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "column", "value", "message"),
    [
        ("batteries", "cycling_weight", 1.0, "cycling_weight of at most wear_weight, got 1"),
        ("batteries", "start_kwh", 99.0, "start_kwh from min_kwh to capacity_kwh, got 99"),
        ("jobs", "energy_kwh", 500.0, "no more kWh than its open hours allow, got 500"),
        ("cars", "energy_kwh", np.nan, "a number for energy_kwh, got nan"),
        ("stores", "evenness", 0.0, "evenness above 0, got 0"),
    ],
)
def test_impossible_loads_name_the_home_and_appliance(kind, column, value, message):
    loads = random_loads(np.random.default_rng(7), 5, 24)
    group = getattr(loads, kind)
    getattr(group, column)[1] = value
    with pytest.raises(InfeasibleError, match=f"home h{group.home[1]}, {group.names[1]}: expected {message}"):
        Households(loads)


def test_a_missing_price_is_refused():
    prices = np.ones((2, 24))
    prices[1, 3] = np.nan
    with pytest.raises(FeederdError, match="home h1 has no price in interval 4"):
        Households(random_loads(np.random.default_rng(8), 2, 24)).respond(prices)
