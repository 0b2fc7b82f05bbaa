"""Whole markets, cleared by feederd and solved centrally by cvxpy. The benchmark shares these."""

from dataclasses import dataclass, field, replace
from datetime import date
from itertools import permutations

import cvxpy as cp
import msgspec
import numpy as np
from scipy import sparse, stats

from feederd.inputs.site import load_site
from feederd.markets.nodal.households import Households
from feederd.markets.nodal.loads import HomeLoads
from feederd.markets.nodal.utility import Utility
from feederd.model.prices import Horizon
from tests.markets.cases import model_homes, random_loads
from tests.streets import SURVEY_HEADER, street

DAY = date(2026, 1, 15)
KW_PER_KVA = 0.95 * 0.97  # the power factor, and room for losses
KW_PER_AMP = 0.4 / np.sqrt(3) * KW_PER_KVA
LIMIT_PRICE = 0.5
# The paper's prices are in cents: a = 0.5 c/kWh for each kW.
PAPER_A = 0.005


@dataclass(frozen=True)
class Case:
    """Each transformer `tx0`... under `parent` has feeders whose first lines are `t0f0h1`, `t0f1h1`..."""

    loads: HomeLoads
    transformers: int = 1
    feeders: int = 2
    a: float = 0.02
    b: float = 0.1
    wholesale: np.ndarray = field(default_factory=lambda: np.zeros(24))
    transformer_kva: dict[int, float] = field(default_factory=dict)
    parent_kva: float = 1e6
    first_line_amps: float | None = None
    lateral_kw: float | None = None
    gamma_kw: float | None = None
    hard: tuple[str, ...] = ()
    span_m: float = 2
    nodal: dict = field(default_factory=dict)

    @property
    def per_feeder(self):
        return len(self.loads.homes) // (self.transformers * self.feeders)

    @property
    def home_node(self):
        feeder, position = np.divmod(np.arange(len(self.loads.homes)), self.per_feeder)
        return 3 * feeder + position % 3


def paper_case(**changes):
    """Its 30 homes, 6 laterals, cost and gamma. It publishes no homes, so these are modelled."""
    loads = random_loads(np.random.default_rng(2013), 30, 24)
    return replace(Case(loads, a=PAPER_A, b=0, gamma_kw=1.7, hard=("phase_balance",)), **changes)


def random_case(seed, transformers=None, per_feeder=None):
    rng = np.random.default_rng(seed)
    transformers, per_feeder = transformers or int(rng.integers(1, 3)), per_feeder or int(rng.integers(6, 10))
    homes = 2 * per_feeder
    return Case(
        random_loads(rng, transformers * homes, 24),
        transformers,
        a=rng.uniform(0.02, 0.1) * 3 / per_feeder,
        b=rng.uniform(0.05, 0.2),
        wholesale=rng.uniform(0, 0.2) * np.sin(np.arange(24) / 24 * 2 * np.pi + rng.uniform(0, 6)),
        transformer_kva=dict(enumerate(rng.uniform(2.4, 3.2, transformers) * homes)),
        parent_kva=rng.uniform(2.4, 3.2) * homes * transformers,
        first_line_amps=rng.uniform(2.5, 3.5) * per_feeder / 3 / KW_PER_AMP,
        lateral_kw=rng.uniform(3, 4) * per_feeder / 3,
        gamma_kw=rng.uniform(1.5, 4),
        hard=("transformer", "phase_balance") if rng.random() < 0.5 else (),
    )


def write_case(folder, case):
    script = [
        "Clear",
        "Set DefaultBaseFrequency=50",
        "New Circuit.case basekv=33 pu=1.0 bus1=grid",
        "New Linecode.cable nphases=3 units=km R1=0.32 X1=0.08 R0=1.28 X0=0.32 C1=0 C0=0",
        "New Transformer.parent buses=[grid mv] conns=[wye wye] kVs=[33 11] kVAs=[90000 90000] XHL=4",
    ]
    for tx in range(case.transformers):
        script.append(
            f"New Transformer.tx{tx} buses=[mv lv{tx}] conns=[delta wye] kVs=[11 0.4] kVAs=[2000 2000] XHL=4"
        )
        for feeder in range(case.feeders):
            script += street(f"t{tx}f{feeder}h", f"lv{tx}", case.per_feeder, case.span_m)
    limits_kva = {f"tx{tx}": float(kva) for tx, kva in case.transformer_kva.items()}
    network = {"file": "Master.dss", "limits_kva": limits_kva | {"parent": float(case.parent_kva)}}
    if case.first_line_amps:
        network["limits_amps"] = {"t0f0h1": float(case.first_line_amps)}
    nodal = {"cost_a": case.a, "cost_b": case.b, "lateral_limit_kw": case.lateral_kw}
    nodal = {key: float(value) for key, value in nodal.items() if value is not None}
    if case.gamma_kw:
        nodal["phase_balance_kw"] = float(case.gamma_kw)
    tables = {"network": network, "homes": {"appliances": "appliances.csv"}}
    tables["nodal"] = nodal | {"hard_limits": case.hard} | case.nodal
    lines = ['name = "case"', 'timezone = "UTC"']
    for table, values in tables.items():
        for key, value in values.items():
            entries = (
                {f"{key}.{name}": each for name, each in value.items()}
                if isinstance(value, dict)
                else {key: value}
            )
            lines += [
                f"{table}.{name} = {msgspec.json.encode(each).decode()}" for name, each in entries.items()
            ]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "Master.dss").write_text("\n".join(script) + "\n")
    (folder / "appliances.csv").write_text(f"{SURVEY_HEADER}\nt0f0h1,ev,ev,7,,,,,,,,,\n")
    (folder / "site.toml").write_text("\n".join(lines) + "\n")
    return load_site(folder / "site.toml")


def never():
    return False


def open_case(site, case, delivery=None):
    utility = Utility(site.grid, site.settings)
    assert np.array_equal(utility.laterals.home_node, case.home_node)
    horizon = Horizon.of(DAY, site.settings.zone, 60)
    return utility, utility.open_clearing(Households(case.loads), horizon, case.wholesale, delivery)


def relaxed_cost(clearing):
    return (
        clearing.supplier.total_cost(clearing.laterals.total(clearing.home_kw)) + clearing.homes.discomfort()
    )


def state_limits(case, demand_kw, supply_kw):
    """Equations 3-8, as (kind, an expression that must not be positive)."""
    nodes, per_zone = demand_kw.shape[0], 3 * case.feeders

    def both_ways(kind, weights, limit_kw):
        return [(kind, weights @ supply_kw - limit_kw), (kind, -(weights @ demand_kw) - limit_kw)]

    zones = sparse.kron(sparse.eye_array(case.transformers), np.ones((1, per_zone)), format="csr")
    kva = np.array([case.transformer_kva.get(tx, 2000) for tx in range(case.transformers)])
    limits = both_ways("transformer", zones, kva[:, None] * KW_PER_KVA)
    limits += both_ways("transformer", np.ones((1, nodes)), case.parent_kva * KW_PER_KVA)
    if case.first_line_amps:
        limits += both_ways("line", sparse.eye_array(3, nodes), case.first_line_amps * KW_PER_AMP)
    if case.lateral_kw:
        limits += both_ways("lateral", sparse.eye_array(nodes), case.lateral_kw)
    if case.gamma_kw:
        pairs = [np.tile(one - other, case.feeders) for one, other in permutations(np.eye(3), 2)]
        weights = sparse.kron(sparse.eye_array(case.transformers), np.array(pairs), format="csr")
        limits.append(("phase_balance", weights @ demand_kw - case.gamma_kw))
    return limits


def state_problem(case):
    """Equations 17-24 for an hourly day. The prices are the second result's duals."""
    home_kw, cost, constraints = model_homes(case.loads)
    homes = np.arange(len(case.home_node))
    members = sparse.csr_array((np.ones(len(homes)), (case.home_node, homes)))
    demand_kw = cp.Variable((members.shape[0], 24))
    balance = members @ home_kw == demand_kw
    supply_kw = demand_kw + stats.norm.isf(0.05) * np.sqrt(members @ case.loads.variance_kw2)
    cost += case.a * cp.sum_squares(supply_kw) + cp.sum(supply_kw @ (case.b + case.wholesale))
    for kind, excess_kw in state_limits(case, demand_kw, supply_kw):
        if kind in case.hard:
            constraints.append(excess_kw <= 0)
        else:
            cost += LIMIT_PRICE * cp.sum(cp.pos(excess_kw))
    return cp.Problem(cp.Minimize(cost), [*constraints, balance]), balance


def solve_centrally(case):
    """The least cost and its prices, or None if no plan keeps the hard limits."""
    problem, balance = state_problem(case)
    problem.solve(solver=cp.CLARABEL)
    return None if problem.status == cp.INFEASIBLE else (problem.value, balance.dual_value)


def compare(clearing, cost, price):
    """The error in cost, and the worst in a price: against itself, or at least a quarter of the mean."""
    scale = np.maximum(np.abs(price), np.abs(price).mean() / 4)
    return abs(relaxed_cost(clearing) / cost - 1), (np.abs(clearing.price - price) / scale).max()
