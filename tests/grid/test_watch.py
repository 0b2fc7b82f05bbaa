import numpy as np
import opendssdirect
import pytest

from feederd.grid.circuit import BranchKind
from feederd.grid.loadflow import Grid
from feederd.grid.watch import imbalance_kva
from feederd.inputs.network import read_network
from tests.grid.networks import STREET, random_load, write
from tests.grid.test_loadflow import CASES

COMPARED = [name for name in CASES if name != "a zone too large for a matrix"]
CHAIN = (
    STREET
    + """new line.w2 bus1=w1 bus2=w2 linecode=cable length=0.01
new line.w3 bus1=w3 bus2=w2 linecode=cable length=0.01
new line.stub bus1=w2 bus2=nowhere linecode=cable length=0.01
new line.w4 bus1=w3 bus2=w4 linecode=cable length=0.01
new load.end bus1=w4.3 phases=1 kv=0.23"""
)


def watch_everything(path):
    network = read_network(path)
    lines = {branch.name: 100 for branch in network.circuit.branches if branch.kind is BranchKind.LINE}
    return Grid(network, limits_amps=lines, watch_phases=True)


def solved_opendss(path, homes, kw, kvar):
    dss = opendssdirect.NewContext()
    for line in path.read_text().splitlines():
        dss(line)
    for home, home_kw, home_kvar in zip(homes, kw, kvar, strict=True):
        dss(f"edit load.{home} model=1 vminpu=0.01 vlowpu=0.001 vmaxpu=9 kw={home_kw} kvar={home_kvar}")
    dss("set tolerance=1e-10 maxiterations=100")
    dss("solve")
    return dss


def read_element(dss, element):
    """Volts and amperes, by end and conductor."""
    dss.Circuit.SetActiveElement(element)
    shape = dss.CktElement.NumTerminals(), -1
    return (
        np.array(values).view(complex).reshape(shape)
        for values in (dss.CktElement.Voltages(), dss.CktElement.Currents())
    )


@pytest.mark.parametrize("case", COMPARED)
def test_currents_and_phases_match_opendss(tmp_path, case):
    path = write(tmp_path, CASES[case])
    grid = watch_everything(path)
    kw, kvar = random_load(grid)
    flow, dss = grid.solve(kw, kvar), solved_opendss(path, grid.homes, kw, kvar)
    conductors = grid.watch.conductors
    assert bool(conductors.lines) == (case != "split phase")
    for index, name in enumerate(conductors.lines):
        _, amps = read_element(dss, f"line.{name}")
        assert flow.conductor_amps[conductors.line == index] == pytest.approx(amps[0], abs=1e-3)
    assert len(grid.watch.balanced)
    for transformer, ours in zip(grid.watch.balanced, flow.phase_power, strict=True):
        name = grid.topology.transformers[transformer]
        if name == "source":
            assert ours.sum() == pytest.approx(flow.transformer_power[transformer], abs=1e-3)
            continue
        volts, amps = read_element(dss, f"transformer.{name}")
        theirs = (-(volts[1:, :-1] - volts[1:, -1:]) * amps[1:, :-1].conj() / 1000).ravel()
        assert ours[: len(theirs)] == pytest.approx(theirs, rel=1e-5, abs=1e-3)
        assert imbalance_kva(ours) == pytest.approx(np.ptp(np.abs(theirs)), abs=1e-3)
    dss("clear")


def test_a_series_gives_what_single_flows_give_even_through_a_collapse(tmp_path):
    grid = watch_everything(write(tmp_path, STREET))
    kw = np.array([[3.0, 7, 2], [9, -4, 0], [1, 900, 1]])
    series = grid.solve_series(kw, kw / 3)
    assert series.converged.tolist() == [True, True, False]
    assert np.abs(series.conductor_amps[2]).max() > 900 / 0.23
    for row, load in enumerate(kw):
        flow = grid.solve(load, load / 3)
        assert series.conductor_amps[row] == pytest.approx(flow.conductor_amps, abs=1e-4)
        assert series.phase_power[row] == pytest.approx(flow.phase_power, abs=1e-4)


def test_nothing_is_metered_unless_it_is_limited(tmp_path):
    grid = Grid(read_network(write(tmp_path, STREET)))
    flow = grid.solve(*random_load(grid))
    assert flow.conductor_amps.size == flow.phase_power.size == 0


def test_lines_in_series_share_the_meter_of_the_weakest(tmp_path):
    limits = {"west": 90, "w2": 80, "w3": 60, "w4": 70, "stub": 1}
    conductors = Grid(read_network(write(tmp_path, CHAIN)), limits_amps=limits).watch.conductors
    assert conductors.lines == ("west", "w3")
    assert conductors.limit_amps.tolist() == [90] * 3 + [60] * 3


@pytest.mark.parametrize("case", ["mesh", "explicit neutral", "three levels", "a matrix for each zone"])
def test_loading_matches_finite_differences(tmp_path, case):
    grid = watch_everything(write(tmp_path, CASES[case]))
    kw, kvar = random_load(grid, most_kw=2)
    flow = grid.solve(kw, kvar)
    zone = len(grid.topology.transformers) - 1
    loading, homes = grid.loading(zone, flow, 1 + 0.3j), grid.topology.homes_of(zone)
    kva_per_amp = grid.watch.conductors.kva_per_amp
    for column in (0, len(homes) - 1):
        step = 0.01 * (np.arange(len(kw)) == homes[column])
        moved = grid.solve(kw + step, kvar + 0.3 * step)
        amps = np.zeros_like(flow.conductor_amps)
        amps[loading.conductors] = loading.amps_per_kw[:, column]
        expected = (moved.conductor_amps - flow.conductor_amps) / 0.01
        assert amps * kva_per_amp == pytest.approx(expected * kva_per_amp, abs=0.05)
        expected = (moved.phase_power - flow.phase_power)[loading.balanced] / 0.01
        assert loading.phase_power_per_kw[..., column] == pytest.approx(expected, abs=0.05)
