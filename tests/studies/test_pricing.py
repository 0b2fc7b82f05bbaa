import json

import numpy as np
import pytest

from feederd.model.errors import InputError
from feederd.studies.findings import to_json, write_plot
from feederd.studies.pricing import bill_homes, cost_supply, study_pricing
from tests.studies.sites import busy_scenario, in_this_process


def test_prices_relieve_direct_control_and_serve_the_same_energy(tmp_path):
    findings = study_pricing({0: busy_scenario(tmp_path, hours=32)}, in_this_process())
    figures = json.loads(json.dumps(to_json(findings.figures)))
    none, nodal, flat = (
        next(p for p in figures["plays"] if p["programme"] == name)
        for name in ("uncontrolled", "nodal", "flat")
    )
    assert figures["fallbacks"] == []
    assert figures["commands_share_left"]["mean"] == nodal["commands"] / flat["commands"] <= 0.5
    assert nodal["supply_cost"] < flat["supply_cost"] < none["supply_cost"]
    assert nodal["energy_kwh"] == pytest.approx(none["energy_kwh"], rel=0.05)
    assert flat["bills"] == pytest.approx(0.25 * flat["energy_kwh"], abs=0.06)
    assert nodal["deadlines_missed"] == 0
    write_plot(findings.plot, tmp_path / "plot.svg")
    assert "Day-ahead price" in (tmp_path / "plot.svg").read_text()


def test_costs_worked_by_hand(tmp_path):
    scenario = busy_scenario(tmp_path, hours=25, tables="[nodal]\ncost_a = 0.01\ncost_b = 0.1")
    # An hour in which each of three nodes has two homes at 5 kW.
    assert cost_supply(scenario, np.full((60, 6), 5.0)) == pytest.approx(3 * (0.01 * 10**2 + 0.1 * 10))
    assert bill_homes(scenario, np.full((25 * 60, 6), 2.0), ()) == 6 * 25 * 2 * 0.25


def test_a_play_longer_than_its_prices_are_kept_is_refused(tmp_path):
    with pytest.raises(InputError, match="at most 696 hours, got 697"):
        study_pricing({0: busy_scenario(tmp_path, hours=697)}, in_this_process())
