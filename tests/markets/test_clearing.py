"""The decentralised clearing against a central solve, and the paper's three effects."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from feederd.markets.nodal.exchange import InfeasibleError
from feederd.model.errors import FeederdError
from tests.markets.cases import random_loads
from tests.markets.central import (
    KW_PER_AMP,
    KW_PER_KVA,
    LIMIT_PRICE,
    Case,
    compare,
    never,
    open_case,
    paper_case,
    random_case,
    solve_centrally,
    write_case,
)

SUBGRADIENT = {"method": "subgradient"}
FREE = Case(random_loads(np.random.default_rng(5), 24, 24), transformers=2)


def settle(folder, case, delivery=None):
    _, clearing = open_case(write_case(folder, case), case, delivery)
    clearing.run(never)
    return clearing


def clear(folder, case):
    """What is published, each node's committed load, and its reserve."""
    utility, clearing = open_case(write_case(folder, case), case)
    cleared = utility.clear(clearing, clearing.homes, never)
    node_kw = utility.laterals.total(clearing.homes.plans().home_kw)
    return cleared, node_kw, clearing.supplier.reserve_kw


def assert_matches(clearing, reference):
    cost_error, price_error = compare(clearing, *reference)
    assert cost_error < 1e-3
    assert price_error < 1e-2


def by_phase(node_values):
    return node_values.reshape(-1, 2, 3, 24).sum(axis=1)


@pytest.fixture(scope="module")
def paper_reference():
    return solve_centrally(paper_case())


@pytest.fixture(scope="module")
def free(tmp_path_factory):
    return clear(tmp_path_factory.mktemp("free"), FREE)


@pytest.mark.parametrize("nodal", [{}, SUBGRADIENT], ids=["admm", "subgradient"])
def test_the_papers_case_matches_a_central_solve(tmp_path, paper_reference, nodal):
    assert_matches(settle(tmp_path, paper_case(nodal=nodal)), paper_reference)


@pytest.mark.parametrize("seed", range(8))
def test_random_cases_match_a_central_solve(tmp_path, seed):
    case = random_case(seed)
    assert_matches(settle(tmp_path, case), solve_centrally(case))


@pytest.mark.parametrize("nodal", [{}, SUBGRADIENT], ids=["admm", "subgradient"])
def test_it_converges_with_a_fifth_of_messages_lost(tmp_path, nodal):
    case, rng = replace(random_case(1), nodal=nodal), np.random.default_rng(0)
    clearing = settle(tmp_path, case, lambda: rng.random(len(case.loads.homes)) >= 0.2)
    assert_matches(clearing, solve_centrally(case))


def test_negative_wholesale_prices_pass_through_and_only_congestion_is_clamped(tmp_path):
    wholesale = np.where(np.arange(24) < 4, -1.0, 0.05)
    case = replace(FREE, wholesale=wholesale, transformer_kva={0: 45})
    assert_matches(settle(tmp_path, case), solve_centrally(case))
    cleared, _, _ = clear(tmp_path, case)
    assert (cleared.price[6:, :4] < 0).all()
    (part,) = cleared.congestion
    assert part.price.min() == 0 < part.price.max()


def test_a_binding_transformer_raises_its_prices_and_lowers_its_load(tmp_path, free):
    before, before_kw, reserve_kw = free
    supply_kw = (before_kw + reserve_kw)[:6].sum(axis=0)
    peak, limit_kw = supply_kw.argmax(), 0.85 * supply_kw.max()
    after, after_kw, _ = clear(
        tmp_path, replace(FREE, transformer_kva={0: limit_kw / KW_PER_KVA}, hard=("transformer",))
    )
    assert (after_kw + reserve_kw)[:6].sum(axis=0).max() <= limit_kw + 0.01
    assert (after.price[:6, peak] > before.price[:6, peak]).all()
    assert np.allclose(after.price[6:], before.price[6:], atol=1e-3)
    (part,) = after.congestion
    assert (part.constraint, part.nodes.tolist()) == ("transformer tx0", list(range(6)))
    assert np.allclose(after.price[:6], after.energy_price[:6] + part.price, rtol=0, atol=1e-12)


def test_a_congested_line_prices_the_nodes_below_it(tmp_path, free):
    before, before_kw, reserve_kw = free
    limit_kw = 0.75 * (before_kw + reserve_kw)[:3].max(axis=1).min()
    after, _, _ = clear(tmp_path, replace(FREE, first_line_amps=limit_kw / KW_PER_AMP))
    (part,) = after.congestion
    assert (part.constraint, part.nodes.tolist()) == ("line t0f0h1", [0, 1, 2])
    assert ((after.price - before.price)[:3].max(axis=1) > 0.005).all()
    assert np.allclose(after.price[3:], before.price[3:], atol=1e-3)


def test_phase_balance_raises_the_heavy_phases_price_and_lowers_the_light_ones(tmp_path):
    before, before_kw, _ = clear(tmp_path, paper_case(gamma_kw=None, a=0.02))
    after, after_kw, _ = clear(tmp_path, paper_case(a=0.02))
    (phase_kw,), (change,) = by_phase(before_kw), by_phase(after.price - before.price)
    worst = np.ptp(phase_kw, axis=0).argmax()
    assert np.ptp(phase_kw[:, worst]) > 3
    assert np.ptp(by_phase(after_kw), axis=1).max() <= 1.7 + 0.01
    assert change[phase_kw[:, worst].argmax(), worst] > 0 > change[phase_kw[:, worst].argmin(), worst]
    assert 0 < after.rounding_gap < 0.2


@pytest.mark.parametrize(("risk", "shortage_kw"), [(0.05, 0.0), (0.01, 0.1), (0.2, 0.3)])
def test_sampled_shortages_are_as_rare_as_asked(tmp_path, risk, shortage_kw):
    case = replace(FREE, nodal={"shortage_risk": risk, "shortage_kw": shortage_kw})
    clearing, draws = settle(tmp_path, case), 4000
    supply_kw = (clearing.price - case.b) / (2 * case.a)
    errors = np.random.default_rng(0).normal(size=(draws, 24, 24)) * np.sqrt(case.loads.variance_kw2)
    demand_kw = np.eye(12)[case.home_node].T @ (clearing.home_kw + errors)
    frequency = (demand_kw - supply_kw >= shortage_kw).mean(axis=0)
    assert frequency.mean() == pytest.approx(risk, rel=0.03)
    assert frequency.max() < risk + 4.5 * np.sqrt(risk * (1 - risk) / draws)


@pytest.mark.parametrize("nodal", [{}, SUBGRADIENT], ids=["admm", "subgradient"])
def test_an_impossible_hard_limit_is_named_in_a_few_rounds(tmp_path, nodal):
    case = replace(FREE, transformer_kva={1: 8}, hard=("transformer",), nodal=nodal)
    _, clearing = open_case(write_case(tmp_path, case), case)
    with pytest.raises(InfeasibleError, match=r"transformer tx1 at \d\d:00 UTC"):
        clearing.run(never)
    assert len(clearing.mismatch_kw) < 100
    assert solve_centrally(case) is None


def test_an_impossible_soft_limit_charges_its_price(tmp_path):
    cleared, _, _ = clear(tmp_path, replace(FREE, transformer_kva={1: 8}))
    (part,) = cleared.congestion
    assert (part.constraint, part.price.max()) == ("transformer tx1", LIMIT_PRICE)


def test_a_stopped_clearing_says_how_far_it_had_come(tmp_path):
    _, clearing = open_case(write_case(tmp_path, FREE), FREE)
    asked = count()
    with pytest.raises(FeederdError, match=r"stopped after 3 rounds; .* kW apart on tx\d/"):
        clearing.run(lambda: next(asked) >= 3)
