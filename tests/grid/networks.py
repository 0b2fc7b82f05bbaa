"""Small networks written for the tests."""

import numpy as np
import pytest

from feederd.grid.loadflow import Grid
from feederd.inputs.network import read_network
from feederd.model.errors import InputError
from tests.grid.reference import solve_in_opendss

HEAD = """clear
set defaultbasefrequency=50
new circuit.town basekv=11 pu=1.02 bus1=mv mvasc3=80 mvasc1=60
new linecode.cable nphases=3 r1=0.3 x1=0.08 r0=1.1 x0=0.3 c1=0 c0=0 units=km normamps=240
"""

STREET = (
    HEAD
    + """new transformer.TX buses=[mv bar] conns=[delta wye] kvs=[11 0.4] kvas=[200 200] xhl=4 %loadloss=1
new line.east bus1=bar bus2=e1 linecode=cable length=100 units=m
new line.east2 bus1=e1 bus2=e2 linecode=cable length=0.15
new line.west bus1=bar bus2=w1 linecode=cable length=80 units=m
new load.Near bus1=e1.1 phases=1 kv=0.23
new load.Far bus1=e2.2 phases=1 kv=0.23
new load.Shop bus1=w1 phases=3 kv=0.4
"""
)


def town(zones, homes):
    """A 33/11 kV transformer over `zones` streets of `homes` homes, with a farm on the 11 kV line."""
    lines = [
        HEAD.replace("basekv=11", "basekv=33").replace("bus1=mv", "bus1=hv"),
        "new transformer.main buses=[hv m0] conns=[delta wye] kvs=[33 11] kvas=[9000 9000] xhl=7",
        "new load.farm bus1=m1 phases=3 kv=11",
    ]
    for z in range(zones):
        lines += [
            f"new line.m{z} bus1=m{z} bus2=m{z + 1} linecode=cable length={2 / zones}",
            f"new transformer.t{z} buses=[m{z + 1} z{z}_0] conns=[delta wye] kvs=[11 .4] kvas=[400 400]",
            "~ xhl=4",
        ]
        for h in range(homes):
            lines += [
                f"new line.z{z}_{h} bus1=z{z}_{h} bus2=z{z}_{h + 1} linecode=cable length={0.2 / homes}",
                f"new load.h{z}_{h} bus1=z{z}_{h + 1}.{h % 3 + 1} phases=1 kv=0.23",
            ]
    return "\n".join(lines)


def write(folder, script, name="Master.dss"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(script)
    return path


def problems(path):
    with pytest.raises(InputError) as caught:
        read_network(path)
    return caught.value.problems


def random_load(grid, seed=0, most_kw=3):
    random = np.random.default_rng(seed)
    kw = random.uniform(-1, most_kw, len(grid.homes))
    return kw, kw * random.uniform(-0.2, 0.4, len(kw))


def assert_matches_opendss(path, most_kw=3):
    grid = Grid(read_network(path))
    kw, kvar = random_load(grid, most_kw=most_kw)
    flow = grid.solve(kw, kvar)
    volts, power = solve_in_opendss(path, grid.homes, kw, kvar)
    assert flow.converged
    assert flow.terminal_pu == pytest.approx(volts / grid.terminal_nominal_volts, abs=1e-6)
    for name, ours in zip(grid.topology.transformers, flow.transformer_power, strict=True):
        if name != "source":
            assert ours == pytest.approx(power[name], rel=1e-5, abs=1e-3)
    return grid
