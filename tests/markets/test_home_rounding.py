"""Rounding on/off loads to whole runs."""

from dataclasses import replace

import numpy as np
import pytest

from feederd.markets.nodal.exchange import InfeasibleError
from feederd.markets.nodal.households import Households
from tests.markets.cases import assert_whole_runs, planned_kw, random_loads


@pytest.mark.parametrize("seed", range(24))
def test_every_job_gets_its_energy_in_whole_runs(seed):
    rng = np.random.default_rng(seed)
    intervals = (23, 24, 25, 46, 50, 96)[seed % 6]
    loads = random_loads(rng, 12, intervals)
    # Sessions open part of the way through an interval.
    loads.jobs.max_kw[np.arange(len(loads.jobs)), loads.jobs.opens] *= rng.choice([0.3, 1], len(loads.jobs))
    homes, prices = Households(loads), rng.normal(0.3, rng.choice([0.01, 0.5]), (2, 12, intervals))
    relaxed_kw = homes.respond(prices[0]).kw
    for room_kw in (
        None,
        rng.uniform(-1, 6, relaxed_kw.shape),
        np.where(prices[1] > 0.3, relaxed_kw, np.inf),
    ):
        home_kw = homes.commit(prices[seed % 2], room_kw).kw
        plans = homes.plans()
        assert_whole_runs(loads, plans)
        np.testing.assert_array_equal(plans.home_kw, home_kw)
        np.testing.assert_allclose(home_kw @ loads.hours, relaxed_kw @ loads.hours, atol=1e-7)
        car_kw = planned_kw(loads, loads.cars, plans)
        assert ((car_kw >= 0) & (car_kw <= loads.cars.max_kw + 1e-9)).all()


def test_committing_again_starts_from_the_relaxed_plans():
    rng = np.random.default_rng(1)
    homes, prices = Households(random_loads(rng, 10, 24)), rng.uniform(0.2, 0.3, (2, 10, 24))
    homes.respond(prices[0])
    first = homes.commit(prices[0]).kw
    assert not np.allclose(homes.commit(prices[1], np.full((10, 24), 2.0)).kw, first)
    np.testing.assert_array_equal(homes.commit(prices[0]).kw, first)


def test_held_runs_stay_while_other_loads_answer_new_prices():
    rng = np.random.default_rng(3)
    loads, prices = random_loads(rng, 6, 24), rng.uniform(0.1, 0.5, (2, 6, 24))
    homes = Households(loads)
    homes.respond(prices[0])
    homes.average(1.0)
    homes.commit(prices[0])
    before = homes.plans()
    homes.hold_runs()
    bids = homes.respond(prices[1], np.full(6, 0.01))
    np.testing.assert_array_equal(homes.commit(prices[1]).kw, bids.kw)
    held_kw = planned_kw(loads, loads.jobs, before)
    np.testing.assert_array_equal(planned_kw(loads, loads.jobs, homes.plans()), held_kw)
    assert not np.allclose(bids.kw, before.home_kw)

    homes.release_runs()
    np.testing.assert_allclose(
        homes.respond(prices[1]).kw, Households(loads).respond(prices[1]).kw, atol=1e-6
    )


def identical_jobs(homes, unbroken, run_hours):
    """Homes with nothing schedulable but one 2 kW job each, all open from 20:00 to 06:00."""
    loads = random_loads(np.random.default_rng(0), homes, 24, battery_share=0)
    each = np.ones(homes)
    jobs = replace(
        loads.jobs,
        home=np.arange(homes),
        names=("job",) * homes,
        max_kw=np.outer(2 * each, (np.arange(24) - 20) % 24 < 10),
        energy_kwh=2 * run_hours * each,
        wait_price=np.zeros((homes, 24)),
        evenness=0.02 * each,
        running_kw=2 * each,
        opens=np.full(homes, 20),
        unbroken=np.full(homes, unbroken),
    )
    cars = replace(loads.cars, max_kw=0 * loads.cars.max_kw)
    stores = replace(loads.stores, max_kw=0 * loads.stores.max_kw)
    nothing = np.zeros((homes, 24))
    return replace(loads, jobs=jobs, cars=cars, stores=stores, fixed_kw=nothing, solar_kw=nothing)


@pytest.mark.parametrize(("unbroken", "run_hours"), [(True, 1.0), (False, 4.0)])
def test_identical_homes_together_keep_the_relaxed_shape(unbroken, run_hours):
    homes = Households(identical_jobs(200, unbroken, run_hours))
    prices = np.tile(0.25 + 0.01 * np.cos(np.arange(24)), (200, 1))
    relaxed_kw = homes.respond(prices).kw.sum(axis=0)
    assert np.count_nonzero(relaxed_kw > 10) >= 6
    np.testing.assert_allclose(homes.commit(prices).kw.sum(axis=0), relaxed_kw, atol=3 * 2.0)


@pytest.mark.parametrize("unbroken", [True, False])
def test_jobs_move_to_where_there_is_room_or_a_lower_price(unbroken):
    homes, flat = Households(identical_jobs(20, unbroken, 2.0)), np.full((20, 24), 0.25)
    homes.respond(flat)
    midnight = np.tile(np.isin(np.arange(24), [23, 0]), (20, 1))
    np.testing.assert_allclose(homes.commit(flat, 2.0 * midnight).kw, 2 * midnight)
    np.testing.assert_allclose(homes.commit(flat - 0.2 * midnight).kw, 2 * midnight)


def test_a_car_gives_way_where_its_home_has_no_room():
    loads = random_loads(np.random.default_rng(2), 1, 24)
    homes, prices = Households(loads), np.full((1, 24), 0.25)
    homes.respond(prices)
    home_kw = homes.commit(prices).kw
    car_kw = planned_kw(loads, loads.cars, homes.plans())[0]
    busiest, room_kw = car_kw.argmax(), np.full((1, 24), np.inf)
    jobs_kw = planned_kw(loads, loads.jobs, homes.plans()).sum(axis=0)
    room_kw[0, busiest] = home_kw[0, busiest] - jobs_kw[busiest] - car_kw[busiest] / 2
    assert homes.commit(prices, room_kw).kw[0, busiest] == pytest.approx(room_kw[0, busiest])


def test_a_cycle_with_no_unbroken_opening_is_refused():
    loads = identical_jobs(2, True, 2.0)
    loads.jobs.max_kw[1, ::2] = 0
    with pytest.raises(InfeasibleError, match=r"home h1, job: .* one unbroken run"):
        Households(loads)
