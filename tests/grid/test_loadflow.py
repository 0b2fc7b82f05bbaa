import pickle

import numpy as np
import pytest

from feederd.grid.loadflow import Grid
from feederd.inputs.network import read_network
from feederd.model.errors import FeederdError
from tests.grid.networks import HEAD, STREET, assert_matches_opendss, random_load, town, write

SECOND = "new transformer.t2 buses=[mv bar] conns=[delta wye] kvs=[11 0.4] kvas=[100 100] xhl=5\n"
TIE = "new line.tie bus1=e2 bus2=w1 linecode=cable length=0.1\n"
CASES = {
    "street": STREET,
    "delta and two-phase homes": STREET
    + """new load.d3 bus1=e2 phases=3 conn=delta kv=0.4
new load.d2 bus1=e2.1.2.3 phases=2 conn=delta kv=0.4
new load.d1 bus1=e1.3.1 phases=1 conn=delta kv=0.4
new load.w2 bus1=w1.1.3 phases=2 kv=0.4""",
    "mesh": STREET + TIE,
    "open tie": STREET + TIE + "open line.tie 2",
    "one conductor open": STREET + "open line.east2 1 3",
    "disabled": STREET + TIE + "disable line.tie\nnew load.gone bus1=e1.1 phases=1 enabled=no",
    "parallel transformers": STREET + SECOND,
    "transformer switched out": STREET + SECOND + "open transformer.t2 2",
    "capacitor and tap": STREET + "new capacitor.c bus1=e2 kv=0.4 kvar=20\ntransformer.tx.taps=[1 1.025]",
    "home at medium voltage": STREET + "new load.mill bus1=mv phases=3 conn=delta kv=11",
    "second source": STREET + "new vsource.other bus1=mv basekv=11 pu=1.0 angle=1 mvasc3=50 mvasc1=40",
    "split phase": HEAD
    + """new transformer.pole phases=1 windings=3 buses=[mv.1 s.1.0 s.0.2] kvs=[6.35 .12 .12] kvas=[25 25 25]
~ xhl=2 xht=2 xlt=1.4
new load.lights bus1=s.1 phases=1 kv=0.12
new load.oven bus1=s.1.2 phases=1 kv=0.24""",
    "explicit neutral": HEAD
    + """new transformer.tx buses=[mv bar.1.2.3.4] conns=[delta wye] kvs=[11 0.4] kvas=[200 200] xhl=4
new reactor.earth phases=1 bus1=bar.4 bus2=bar.0 r=2 x=0
new line.l phases=4 bus1=bar.1.2.3.4 bus2=e.1.2.3.4 r1=0.3 x1=0.1 r0=0.5 x0=0.4 length=0.2
new load.a bus1=e.1.4 phases=1 kv=0.23
new load.b bus1=e.1.2.3.4 phases=3 kv=0.4""",
    "three levels": town(3, 6),
    "a matrix for each zone": town(5, 60),
    "a zone too large for a matrix": town(1, 1100),
}


def compile_grid(folder, script, **options):
    return Grid(read_network(write(folder, script)), **options)


@pytest.mark.parametrize("case", CASES)
def test_matches_opendss(tmp_path, case):
    assert_matches_opendss(write(tmp_path, CASES[case]), most_kw=1.5 if "large" in case else 5)


@pytest.mark.parametrize(
    ("case", "tolerance"),
    [("delta and two-phase homes", 1e-5), ("explicit neutral", 1e-5), ("a matrix for each zone", 2e-3)],
)
def test_sensitivities_match_finite_differences(tmp_path, case, tolerance):
    grid = compile_grid(tmp_path, CASES[case])
    kw, kvar = random_load(grid, most_kw=8)
    flow = grid.solve(kw, kvar)
    for transformer in range(min(2, len(grid.topology.transformers))):
        found = grid.sensitivity(transformer, flow)
        step = 0.05 * np.eye(len(kw))[found.homes]
        for ours, by_kw, by_kvar in ((found.pu_per_kw, step, 0 * step), (found.pu_per_kvar, 0 * step, step)):
            above, below = (grid.solve_series(kw + s * by_kw, kvar + s * by_kvar) for s in (1, -1))
            slope = (above.terminal_pu - below.terminal_pu)[:, found.terminals].T / 0.1
            # A known limit: the answer of other zones is left out, and the farm shares its line with all.
            allowed = 0.15 if grid.topology.transformers[transformer] == "main" else tolerance
            assert ours == pytest.approx(slope, abs=allowed * np.abs(slope).max())


@pytest.mark.parametrize("seed", range(10))
def test_a_transformer_delivers_its_load_and_the_losses_in_its_lines(tmp_path, seed):
    grid = compile_grid(tmp_path, STREET.replace("r0=1.1 x0=0.3", "r0=0.3 x0=0.08"))
    kw, kvar = random_load(grid, seed, most_kw=25)
    flow = grid.solve(kw, kvar)
    # With no coupling between phases, each home's current runs alone through its length of cable.
    amps = np.abs(flow.terminal_va) / flow.volts
    losses = (0.3 + 0.08j) * np.sum(np.array([0.1, 0.25, 0.08, 0.08, 0.08]) * amps**2) / 1000
    assert flow.transformer_power[0] == pytest.approx(np.sum(kw + 1j * kvar) + losses, abs=1e-5)


def test_a_dead_island_changes_nothing(tmp_path):
    island = "new line.spare bus1=x bus2=y linecode=cable length=0.1"
    plain, with_island = (compile_grid(tmp_path, STREET + extra) for extra in ("", island))
    load = random_load(plain)
    assert with_island.solve(*load).volts == pytest.approx(plain.solve(*load).volts)


def test_the_source_is_metered_where_there_is_no_transformer(tmp_path):
    script = HEAD + "new load.a bus1=mv.1 phases=1 kv=6.35"
    grid = compile_grid(tmp_path, script, limits_kva={"Source": 40})
    assert (grid.topology.transformers, list(grid.topology.limit_kva)) == (("source",), [40])
    assert grid.solve(np.array([30.0]), np.array([4.0])).transformer_power == pytest.approx([30 + 4j])


@pytest.mark.parametrize("case", ["street", "a matrix for each zone"])
def test_series_warm_starts_and_pickled_grids_give_the_same_flows(tmp_path, case):
    grid = compile_grid(tmp_path, CASES[case])
    kw, kvar = np.array([random_load(grid, seed) for seed in range(4)]).transpose(1, 0, 2)
    kw[2, -2] = 5000
    series = pickle.loads(pickle.dumps(grid)).solve_series(kw, kvar)
    assert list(series.converged) == [True, True, False, True]
    flow = None
    for row in range(4):
        flow = grid.solve(kw[row], kvar[row], start=flow)
        assert series.home_min_pu[row] == pytest.approx(flow.home_min_pu, abs=1e-7)
        assert series.transformer_kva[row] == pytest.approx(flow.transformer_kva, rel=1e-6)


@pytest.mark.parametrize("home_kw", [30, 60, 1e3, 1e9])
def test_a_collapse_gives_figures_to_act_on(tmp_path, home_kw):
    grid = compile_grid(tmp_path, town(5, 60))
    zone = grid.topology.transformers.index("t1")
    homes = grid.topology.homes_of(zone)
    kw = np.ones(len(grid.homes))
    kw[homes] = home_kw
    flow = grid.solve(kw, 0.3 * kw)
    assert not flow.converged
    assert all(np.isfinite(figure).all() for figure in vars(flow).values())
    assert flow.home_min_pu[homes[-1]] < 0.7
    assert min(flow.transformer_kva[[0, zone]]) >= kw[homes].sum()
    assert (grid.sensitivity(zone, flow).pu_per_kw.diagonal() < 0).all()
    if home_kw <= 60:
        healthy = grid.topology.transformers.index("t3")
        assert flow.home_min_pu[grid.topology.homes_of(healthy)].min() > 0.8
        assert flow.transformer_kva[healthy] == pytest.approx(63, abs=2)


def test_a_missing_load_is_never_taken_as_zero(tmp_path):
    with pytest.raises(FeederdError, match="home far"):
        compile_grid(tmp_path, STREET).solve(np.array([1, np.nan, 1]), np.zeros(3))


def test_memory_grows_with_homes_and_not_their_square(tmp_path):
    small, large = (len(pickle.dumps(compile_grid(tmp_path, town(zones, 50)))) for zones in (6, 24))
    assert large < 4.5 * small


@pytest.mark.parametrize(
    ("extra", "nominal", "expected"),
    [
        ("", None, 230.94),
        ("set voltagebases=[11, 0.415]", None, 239.6),
        ("set voltagebases=[11]", None, 230.94),
        ("setkvbase bus=e1 kvln=0.22", None, 220),
        ("", 240, 240),
    ],
)
def test_nominal_voltage(tmp_path, extra, nominal, expected):
    grid = compile_grid(tmp_path, f"{CASES['home at medium voltage']}\n{extra}", nominal_volts=nominal)
    assert grid.terminal_nominal_volts[[0, -1]] == pytest.approx([expected, 11000], abs=0.01)


def test_source_pu_replaces_the_files(tmp_path):
    grid = Grid(read_network(write(tmp_path, STREET), source_pu=0.97))
    assert grid.solve(np.zeros(3), np.zeros(3)).terminal_pu == pytest.approx(0.97, abs=1e-5)
