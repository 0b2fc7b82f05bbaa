"""Reported voltages. The meters read a second network, which differs from the one that the controller has."""

import numpy as np
import pytest

from feederd.inputs.site import load_site
from feederd.model.alarm import AlarmKind
from feederd.model.command import Cause
from tests.controllers.desk import Desk, charging, true_flow
from tests.streets import cars, write_site

HOMES = 12
LAYOUT = {"homes": HOMES, "span_m": 15, "limit_kva": 500}
CHARGING = charging(HOMES)


def build(folder, *edits, **layout):
    """The controller's desk, and the real network, whose script has each (old, new) edit made to it."""
    real = write_site(folder / "real", cars(HOMES), **LAYOUT | layout)
    script = real.with_name("Master.dss")
    for old, new in edits:
        assert old in script.read_text()
        script.write_text(script.read_text().replace(old, new))
    return Desk(folder / "model", cars(HOMES), **LAYOUT | layout), load_site(real).grid


def meters(grid, reporting=range(HOMES), **stuck):
    def volts(kw):
        read = np.where(np.isin(np.arange(HOMES), reporting), true_flow(grid, kw).volts, np.nan)
        for home, value in stuck.items():
            read[grid.homes.index(home)] = value
        return read

    return volts


@pytest.mark.parametrize("reporting", [range(HOMES), [0, 4, 8, 9, 10, 11], [11]])
def test_a_sag_that_the_model_misses_is_acted_on_at_its_second_reading(tmp_path, reporting):
    desk, real = build(tmp_path, ("pu=1.0", "pu=0.955"))
    assert desk.cycle(CHARGING, meters(desk.site.grid, reporting)) == {}
    assert true_flow(real, desk.readings.kw).home_min_pu.min() < 0.935
    desk.cycle(CHARGING, meters(real, reporting))
    chosen = desk.cycle(CHARGING, meters(real, reporting))
    assert {each.reason.cause for each in chosen.values()} == {Cause.LOW_VOLTAGE}
    assert desk.decision.transformers.min_voltage_pu[0] < 0.935
    desk.cycle(CHARGING, meters(real, reporting))
    assert true_flow(real, desk.readings.kw).home_min_pu[list(reporting)].min() > 0.939


def test_homes_that_report_no_voltage_take_their_neighbours_offset(tmp_path):
    desk, real = build(tmp_path, ("pu=1.0", "pu=1.07"))
    for _ in range(4):
        desk.cycle({}, meters(real, [3, 4, 5, 6]), base_kw=0.5)
    states, flow = desk.decision.transformers, true_flow(real, desk.readings.kw)
    assert states.min_voltage_pu[0] == pytest.approx(flow.home_min_pu.min(), abs=1e-3)
    assert states.max_voltage_pu[0] == pytest.approx(flow.home_max_pu.max(), abs=1e-3)
    assert desk.alarmed(AlarmKind.OVER_VOLTAGE) == ["tx"]


def test_a_sag_that_only_the_model_sees_is_let_go_and_silence_does_not_bring_it_back(tmp_path):
    desk, real = build(tmp_path, ("pu=1.0", "pu=1.04"), span_m=35)
    counts = [len(desk.cycle(CHARGING, meters(real))) for _ in range(5)]
    assert counts[0] > 0 == counts[-1]
    assert not any(desk.cycle(CHARGING, meters(real), silent=["h10", "h11", "h12"]) for _ in range(20))


def test_a_real_over_voltage_stops_commands_that_would_worsen_it(tmp_path):
    desk, real = build(tmp_path, ("pu=1.0", "pu=1.09"), limit_kva=60)
    counts = [len(desk.cycle(CHARGING, meters(real))) for _ in range(4)]
    assert counts[0] > 0 == counts[-1]


@pytest.mark.parametrize(
    ("reporting", "volts"), [(range(HOMES), 205), (range(HOMES), 400), ([], 0), ([], 180)]
)
def test_one_wild_meter_sheds_nothing_and_is_flagged(tmp_path, reporting, volts):
    desk, real = build(tmp_path)
    assert not any(desk.cycle(CHARGING, meters(real, reporting, h8=volts)) for _ in range(8))
    assert [(alarm.kind, alarm.subject) for alarm in desk.decision.alarms] == [("voltage_mismatch", "h8")]


def test_one_dip_at_every_meter_sheds_nothing(tmp_path):
    desk, dipped = build(tmp_path, ("pu=1.0", "pu=0.9"))
    grids = [desk.site.grid, dipped, desk.site.grid, desk.site.grid]
    assert not any(desk.cycle(CHARGING, meters(grid)) for grid in grids)


def test_an_offset_is_forgotten_an_hour_after_voltages_stop(tmp_path):
    desk, real = build(tmp_path, ("pu=1.0", "pu=0.9"))
    for _ in range(2):
        desk.cycle({}, meters(real))
    alarmed = []
    for _ in range(16):
        desk.cycle({})
        alarmed += desk.alarmed(AlarmKind.LOW_VOLTAGE)
    assert alarmed == ["tx"] * 15
    assert desk.decision.alarms == ()


def flagged_in_an_evening(desk, real, seed, noise_volts):
    """Cars come and go at random. Returns the homes flagged in each cycle."""
    rng = np.random.default_rng(seed)
    plugged, flagged = rng.random(HOMES) < 0.4, []
    for _ in range(90):
        plugged ^= rng.random(HOMES) < 0.1
        wanted = {key: draw for (key, draw), on in zip(CHARGING.items(), plugged, strict=True) if on}
        noise = rng.normal(0, noise_volts, HOMES)
        desk.cycle(
            wanted, lambda kw, noise=noise: meters(real)(kw) + noise, base_kw=rng.uniform(0.2, 2, HOMES)
        )
        flagged.append(desk.alarmed(AlarmKind.VOLTAGE_MISMATCH))
    return flagged


@pytest.mark.parametrize(("home", "phase"), [("h5", 2), ("h8", 2), ("h12", 3)])
def test_a_home_on_the_wrong_phase_is_flagged_and_no_other(tmp_path, home, phase):
    desk, real = build(tmp_path, (f"bus1={home}.{phase} ", f"bus1={home}.1 "))
    flagged = flagged_in_an_evening(desk, real, seed=1, noise_volts=0.5)
    assert {each for cycle in flagged for each in cycle} == {home}
    assert flagged[-1] == [home]
    assert flagged_in_an_evening(desk, desk.site.grid, seed=2, noise_volts=0.5)[-1] == []


@pytest.mark.parametrize("edit", [("pu=1.0", "pu=1.0"), ("pu=1.0", "pu=1.04"), ("length=15", "length=19")])
def test_noise_a_shifted_source_and_longer_lines_flag_no_home(tmp_path, edit):
    desk, real = build(tmp_path, edit)
    assert not any(flagged_in_an_evening(desk, real, seed=3, noise_volts=1.2))
