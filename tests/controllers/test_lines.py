"""Homes h1, h4, h7... are on the first phase, and line `hN` carries home N and all beyond it."""

import numpy as np
import pandapower
import pytest

from feederd.controllers.controller import Controller
from feederd.grid.watch import imbalance_kva
from feederd.inputs.site import load_site
from feederd.model.alarm import AlarmKind
from feederd.model.command import Cause
from feederd.model.errors import InputError
from feederd.reports.explanation_wording import _spell_violation
from tests.controllers.desk import charging, true_flow
from tests.streets import NOON, Bench, cars, snapshot, write_site

POLICIES = pytest.mark.parametrize("policy", ["paper", "lookahead"])


def street(folder, network, policy="paper", homes=9, limit_kva=400, survey=None):
    survey = survey or [f"h{number},ev,ev,7,,,,,,,40" for number in range(1, homes + 1)]
    return Bench(folder, survey, policy=policy, homes=homes, limit_kva=limit_kva, network=network)


def cars_at(*numbers):
    return {f"h{number}.ev": (7, 0.9) for number in numbers}


def flow_after(bench, held):
    kw = bench.readings.kw.copy()
    for command in held.values():
        kw[bench.site.survey.home_index[command.home]] -= 7
    return true_flow(bench.site.grid, kw)


def shortfalls(bench):
    return {each.subject: each.detail for each in bench.decision.alarms if each.kind == AlarmKind.SHORTFALL}


@POLICIES
def test_only_cars_on_the_overloaded_conductor_are_held(tmp_path, policy):
    bench = street(tmp_path, "limits_amps = { H4 = 60 }", policy)
    held = bench.step(cars_at(1, 2, 4, 5, 7, 9))
    assert len(held) == 1
    assert set(held) < {"h4.ev", "h7.ev"}
    assert np.abs(flow_after(bench, held).conductor_amps).max() < 60
    reason = bench.decision.adjustments[0].reason
    assert (reason.cause, reason.where, reason.limit) == (Cause.LINE_OVERLOAD, "h4", 60)
    assert reason.expected == pytest.approx(16 / 0.95 / 0.23, rel=0.02)
    assert "current in line h4 was expected to be 73." in _spell_violation(reason)
    assert not shortfalls(bench)


@POLICIES
def test_only_the_heavy_phase_is_held_for_an_imbalance(tmp_path, policy):
    bench = street(tmp_path, "max_imbalance_kva = 12", policy, limit_kva=100)
    held = bench.step(cars_at(1, 4, 7, 2, 3))
    assert len(held) == 1
    assert set(held) < {"h1.ev", "h4.ev", "h7.ev"}
    assert imbalance_kva(flow_after(bench, held).phase_power) < 12
    reason = bench.decision.adjustments[0].reason
    assert (reason.cause, reason.where, reason.limit) == (Cause.IMBALANCE, "tx", 12)
    assert "phases of tx were expected to be 14." in _spell_violation(reason)


def test_two_equally_heavy_phases_are_both_relieved(tmp_path):
    bench = street(tmp_path, "max_imbalance_kva = 10")
    held = bench.step(cars_at(1, 4, 2, 5))
    assert sorted(int(key[1]) % 3 for key in held) == [1, 2]


@pytest.mark.parametrize("policy", ["none", "power-only"])
def test_other_policies_only_raise_the_alarm(tmp_path, policy):
    bench = street(tmp_path, "limits_amps = { h1 = 60 }\nmax_imbalance_kva = 10", policy)
    assert not bench.step(cars_at(1, 4, 7))
    assert set(shortfalls(bench)) == {"line h1", "phases of tx"}


def test_what_no_appliance_can_clear_is_a_shortfall(tmp_path):
    bench = street(tmp_path, "limits_amps = { h1 = 60 }\nmax_imbalance_kva = 5")
    assert set(bench.step(cars_at(1, 2, 3), base_kw={"h4": 20})) == {"h1.ev"}
    assert shortfalls(bench)["line h1"].endswith("A, above its limit of 60")
    assert shortfalls(bench)["phases of tx"].endswith("kVA apart, above the limit of 5")


def test_a_line_overloaded_by_export_keeps_its_load_even_for_the_transformer(tmp_path):
    bench = street(tmp_path, "limits_amps = { h7 = 40 }\nmax_pu = 1.2", limit_kva=20)
    held = bench.step(cars_at(1, 2, 3, 7), base_kw={"h7": -20, "h2": 25})
    assert set(held) == {"h1.ev", "h2.ev", "h3.ev"}
    assert "line h7" in shortfalls(bench)


def test_the_over_voltage_guard_comes_before_a_line(tmp_path):
    bench = street(tmp_path, "limits_amps = { h1 = 60 }\nmax_pu = 0.97")
    assert not bench.step(cars_at(1, 4, 7))
    assert "line h1" in shortfalls(bench)


@pytest.mark.parametrize("seed", range(5))
def test_shedding_for_an_overload_leaves_no_imbalance_and_holds_no_more(tmp_path, seed):
    states = np.random.default_rng(seed).random(12)
    wanted = {f"h{number}.ev": (7, state) for number, state in enumerate(states, start=1)}
    free = street(tmp_path / "free", "", homes=12, limit_kva=60).step(wanted)
    bench = street(tmp_path / "even", "max_imbalance_kva = 8", homes=12, limit_kva=60)
    held = bench.step(wanted)
    flow = flow_after(bench, held)
    assert flow.transformer_kva <= 60
    assert imbalance_kva(flow.phase_power) <= 8
    assert len(held) == len(free)


def test_a_medium_voltage_line_is_shared_by_the_zones_beyond_it(tmp_path):
    survey = [row for zone in "abc" for row in cars(prefix=zone)]
    layout = {"zones": "abc", "limit_kva": 4000, "network": "limits_amps = { trunk = 4 }"}
    path = write_site(tmp_path, survey, tables='[control]\npolicy = "paper"', **layout)
    script = (
        (tmp_path / "Master.dss").read_text().replace("[mv ta]", "[far ta]").replace("[mv tb]", "[far tb]")
    )
    (tmp_path / "Master.dss").write_text(script + "New Line.trunk bus1=mv bus2=far linecode=cable length=1\n")
    site = load_site(path)
    wanted = charging(prefix="a") | charging(prefix="b") | charging(prefix="c")
    readings = snapshot(site.survey, NOON, wanted)
    decision = Controller(site.grid, site.survey, site.settings).decide(NOON, readings)
    held = [each.command.home for each in decision.adjustments]
    assert {home[0] for home in held} == {"a", "b"}
    assert len(held) <= 6
    assert (
        np.abs(true_flow(site.grid, readings.kw - 7 * np.isin(site.grid.homes, held)).conductor_amps).max()
        < 4
    )


def test_ratings_are_the_files_own_and_the_sites_limits_replace_them(tmp_path):
    path = write_site(tmp_path, cars(3), homes=3, network="line_ratings = true\nlimits_amps = { h2 = 250 }")
    with (tmp_path / "Master.dss").open("a") as script:
        script.write("New Line.plain bus1=h3 bus2=x\nNew Reactor.coil bus1=x bus2=y x=0.01\n")
        script.write("New Load.last bus1=y kv=0.4\n")
    site = load_site(path)
    conductors = site.grid.watch.conductors
    limits = dict(zip(conductors.lines, conductors.highest_by_line(conductors.limit_amps), strict=True))
    assert limits == {"h1": 200, "h2": 250, "h3": 200}
    assert any(note.endswith("names them: plain, coil.") for note in site.notes)
    assert not load_site(write_site(tmp_path, cars(3), homes=3)).grid.watch.conductors.lines


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        ("limits_amps = { hh1 = 60 }", "no such line; did you mean 'h1'"),
        ("limits_amps = { h1 = 60, H1 = 70 }", "two limits"),
        ("limits_amps = { h1 = 0 }", "above 0"),
        ("max_imbalance_kva = -1", "above 0"),
        ("line_ratings = 'yes'", "true or false"),
    ],
)
def test_a_bad_limit_is_reported_with_its_row(tmp_path, network, cause):
    with pytest.raises(InputError) as caught:
        load_site(write_site(tmp_path, cars(), network=network))
    (problem,) = caught.value.problems
    assert problem.row == 7
    assert cause in problem.cause


def test_a_pandapower_rating_of_400_amps_is_the_files_own(tmp_path):
    net = pandapower.create_empty_network()
    near, far = pandapower.create_buses(net, 2, 0.4)
    pandapower.create_ext_grid(net, near)
    pandapower.create_line_from_parameters(net, near, far, 0.1, 0.3, 0.08, 0, max_i_ka=0.4, name="Main")
    pandapower.create_load(net, far, 0.001, name="h1")
    path = write_site(tmp_path, cars(1), homes=1, network="line_ratings = true")
    pandapower.to_json(net, str(tmp_path / "net.json"))
    path.write_text(path.read_text().replace("Master.dss", "net.json").replace("tx =", "source ="))
    conductors = load_site(path).grid.watch.conductors
    assert (conductors.lines, conductors.limit_amps.tolist()) == (("main",), [400] * 3)
