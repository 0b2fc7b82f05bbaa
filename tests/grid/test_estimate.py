import numpy as np
import pytest

from tests.grid.networks import random_load, town
from tests.grid.test_loadflow import CASES, compile_grid


@pytest.mark.parametrize(
    ("script", "most_kw"),
    [
        (CASES["delta and two-phase homes"], 20),
        (CASES["split phase"], 8),
        *((town(2, 60), most_kw) for most_kw in (3, 12, 18, 26, 300)),
    ],
    ids=lambda value: value if isinstance(value, int) else "",
)
def test_the_estimated_sensitivity_is_within_a_hundredth_of_the_exact_one(tmp_path, script, most_kw):
    grid = compile_grid(tmp_path, script)
    flow, zone = grid.solve(*random_load(grid, most_kw=most_kw)), len(grid.topology.transformers) - 1
    exact = grid.sensitivity(zone, flow)
    expected = exact.pu_per_kw + 0.33 * exact.pu_per_kvar
    found = grid.estimate_pu_per_kw(zone, flow, 1 + 0.33j)
    assert found == pytest.approx(expected, abs=0.01 * np.abs(expected).max())
