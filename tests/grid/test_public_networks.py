import numpy as np
import openpyxl
import pytest

from feederd.grid.loadflow import Grid
from feederd.inputs.network import read_network
from tests.grid.networks import assert_matches_opendss
from tests.shared_data import shared

MASTERS = [
    "ieee-eulv/Master.dss",
    "cre21/Master.txt",
    "csiro-four-wire/network_B/Master.dss",
    *(f"csiro/{letter}/Master.dss" for letter in "ABCGJLMNTU"),
    *(f"enwl/network_1/Feeder_{number}/Master.dss" for number in (1, 2, 3, 4)),
    *(f"enwl/network_25/Feeder_{number}/Master.dss" for number in (1, 2, 3)),
]


@pytest.mark.parametrize("master", MASTERS)
def test_voltages_and_transformer_power_match_opendss(master):
    grid = assert_matches_opendss(shared(f"data/networks/{master}"))
    assert np.all((grid.terminal_nominal_volts > 229) & (grid.terminal_nominal_volts < 251))


def test_minute_566_matches_the_published_ieee_solution():
    folder = shared("data/networks/ieee-eulv")
    network = read_network(folder / "Master.dss")
    profiles = (folder / f"Daily_1min_100profiles/load_profile_{home[4:]}.txt" for home in network.homes)
    kw = np.array([np.loadtxt(profile)[565] for profile in profiles])
    flow = Grid(network).solve(kw, kw * np.tan(np.arccos(0.95)))

    book = openpyxl.load_workbook(folder / "published/Snapshot_566min_On Peak.xlsx", read_only=True)
    published = {str(row[0]): row[3::4] for row in book["Voltages"].iter_rows(values_only=True)}
    book.close()
    places = zip(network.circuit.home_bus, network.topology.home_phase, strict=True)
    volts = np.array([published[network.circuit.buses[bus]][phase] for bus, phase in places])
    assert flow.terminal_pu == pytest.approx(volts / (416 / np.sqrt(3)), abs=1e-4)
