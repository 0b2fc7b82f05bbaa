import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from feederd.cli.main import app
from feederd.model.errors import InputError
from feederd.studies.compare import Faults, compare_policies
from feederd.studies.findings import to_json
from feederd.studies.growth import study_growth
from feederd.studies.indices import study_indices
from feederd.studies.rewards import study_rewards
from feederd.studies.subject import load_scenarios
from tests.command_line import feederd_json
from tests.streets import cars, write_site
from tests.studies.sites import in_this_process, write_busy_site


@pytest.fixture
def recorded(tmp_path):
    """Six cars that all charge for the first of three hours, on a 30 kVA transformer."""
    rows = ["time,home,appliance,kw"]
    for minute in range(0, 180, 10):
        car_kw = 7 if 20 <= minute < 80 else 0
        for home in range(1, 7):
            time = f"2026-01-15T{18 + minute // 60}:{minute % 60:02}:00Z"
            rows += [f"{time},h{home},,{1 + car_kw}", f"{time},h{home},ev,{car_kw}"]
    (tmp_path / "readings.csv").write_text("\n".join(rows) + "\n")
    return write_site(tmp_path, cars()), tmp_path / "readings.csv"


def test_compare_on_a_recording(recorded):
    result = feederd_json("study", "compare", *recorded, "--seed", 3, "--seeds", 2, "--workers", 2)
    assert result["seeds"] == [3, 4]
    assert Path(result["plot"]).read_bytes().startswith(b"\x89PNG")
    # 48 kW against 28.5 kW of room for an hour, then 22.5 kW to spare.
    assert result["bound_kwh_h"]["mean"] == pytest.approx(19.5 * (1 + 19.5 / 22.5) / 2, rel=0.02)
    assert list(result["policies"]) == ["none", "power-only", "paper", "lookahead"]
    for play in result["plays"]:
        if play["policy"] == "none":
            assert (play["overload_share_left"], play["delay_kwh_h"], play["delay_over_bound"]) == (
                1,
                0,
                None,
            )
        else:
            assert play["overload_share_left"] < 0.5
            assert 0 < play["switchings"] <= play["commands"]
            assert play["delay_over_bound"] >= 1


@pytest.mark.parametrize("faults", [Faults(ignoring=1), Faults(lost_readings=1)])
def test_faults_reach_the_plays(recorded, faults):
    scenarios = load_scenarios(recorded[0], recorded[1:], range(1), None)
    paper = compare_policies(scenarios, in_this_process(), faults).figures["policies"]["paper"]
    assert (paper["overload_share_left"].mean, paper["switchings"].mean) == pytest.approx((1, 0))


def test_control_puts_a_transformer_off(recorded):
    scenarios = load_scenarios(recorded[0], recorded[1:], range(1), None)
    policies = study_growth(scenarios, in_this_process()).figures["policies"]
    assert policies["none"]["years"].mean == 0
    years = policies["lookahead"]["years"].mean
    assert years > 0
    assert policies["lookahead"]["peak_growth_kva"].mean == pytest.approx(30 * (1.0436**years - 1))


def test_a_quiet_site_gives_unknowns_and_not_errors(tmp_path):
    scenarios, workers = (
        load_scenarios(write_busy_site(tmp_path, limit_kva=400), [], range(1), 1),
        in_this_process(),
    )
    compared = to_json(compare_policies(scenarios, workers, Faults()).figures)
    assert compared["policies"]["paper"]["overload_share_left"]["mean"] is None
    assert {each.verdict for each in study_indices(scenarios, workers).figures["claims"]} == {
        "not tested by this load"
    }
    rewarded = study_rewards(scenarios, workers, 10.0, None)
    assert "no shifted energy was confirmed" in rewarded.remarks[1]
    json.dumps([compared, to_json(rewarded.figures)], allow_nan=False)


@pytest.mark.parametrize(
    "arguments",
    [("compare", "--ignoring", "20"), ("compare", "--lost-readings", "nan"), ("rewards", "--budget", "-1"),
     ("growth", "--seeds", "0"), ("unheard-of",)],
)  # fmt: skip
def test_bad_options_are_refused(arguments):
    assert CliRunner().invoke(app, ["study", *arguments]).exit_code == 2


@pytest.mark.parametrize(("name", "cause"), [("plot.pdf", ".png or .svg"), ("absent/plot.png", "its folder")])
def test_a_plot_that_cannot_be_written_is_refused_first(tmp_path, name, cause):
    error = CliRunner().invoke(app, ["study", "compare", "--plot", str(tmp_path / name)]).exception
    assert isinstance(error, InputError)
    assert cause in str(error)
