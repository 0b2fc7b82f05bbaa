"""The network of section IV of Vivekananthan et al., as OpenDSS text.

The paper gives ratings and counts. Impedances, lengths and taps are typical values of our choosing.
"""

import math
from collections.abc import Iterator

FEEDERS = 4
POLES = 10
PHASES = 3
HOMES_PER_TRANSFORMER = FEEDERS * POLES * PHASES
TRANSFORMERS_PER_ZONE = 8
ZONES_PER_BULK = 6
SOURCE_PU = 1.03
SPAN_M = 33

_CABLE = "New Linecode.mains nphases=3 r1=0.206 x1=0.08 r0=0.62 x0=0.24 c1=0 c0=0 units=km normamps=320"


def name_homes(transformer: int) -> list[str]:
    """The homes of a transformer, counted from 1: along each feeder in turn, on phases 1, 2, 3, 1..."""
    first = (transformer - 1) * HOMES_PER_TRANSFORMER + 1
    return [f"h{number}" for number in range(first, first + HOMES_PER_TRANSFORMER)]


def describe_network(transformers: int) -> Iterator[str]:
    """The lines of Master.dss."""
    source_kv = 11 if transformers == 1 else 132
    short_circuit_mva = 250 if transformers == 1 else max(5000, 100 * transformers)
    yield "! A modelled network after Vivekananthan, Mishra, Ledwich and Li (2014), section IV."
    yield "Clear"
    yield "Set DefaultBaseFrequency=50"
    yield (
        f"New Circuit.demo bus1=grid basekv={source_kv} pu={SOURCE_PU} phases=3 "
        f"mvasc3={short_circuit_mva} mvasc1={short_circuit_mva}"
    )
    yield _CABLE
    if transformers > 1:
        yield from _describe_upstream(math.ceil(transformers / TRANSFORMERS_PER_ZONE))
    for number in range(1, transformers + 1):
        supply = "grid" if transformers == 1 else f"zone{math.ceil(number / TRANSFORMERS_PER_ZONE)}"
        yield _describe_transformer(f"tx{number}", supply, (11, 0.415), 500, 4.0, 1.0)
        yield from _describe_feeders(number)
    yield "Set VoltageBases=[11 0.415]" if transformers == 1 else "Set VoltageBases=[132 33 11 0.415]"
    yield "CalcVoltageBases"


def _describe_upstream(zones: int) -> Iterator[str]:
    # Tap changers hold the real 33 and 11 kV busbars steady. Taps are fixed here, so low impedances stand in.
    for number in range(1, math.ceil(zones / ZONES_PER_BULK) + 1):
        yield _describe_transformer(f"bulk{number}", "grid", (132, 33), 24_000, 0.6, 0.04)
    for number in range(1, zones + 1):
        supply = f"bulk{math.ceil(number / ZONES_PER_BULK)}"
        yield _describe_transformer(f"zone{number}", supply, (33, 11), 4000, 0.6, 0.06)


def _describe_transformer(
    name: str, supply: str, kv: tuple[float, float], kva: int, reactance_pct: float, resistance_pct: float
) -> str:
    """A transformer whose low-voltage busbar has its name."""
    return (
        f"New Transformer.{name} phases=3 windings=2 buses=[{supply} {name}] conns=[delta wye] "
        f"kvs=[{kv[0]} {kv[1]}] kvas=[{kva} {kva}] xhl={reactance_pct} %loadloss={resistance_pct}"
    )


def _describe_feeders(transformer: int) -> Iterator[str]:
    homes = iter(name_homes(transformer))
    for feeder in range(1, FEEDERS + 1):
        upstream = f"tx{transformer}"
        for pole in range(1, POLES + 1):
            bus = f"tx{transformer}_f{feeder}_{pole}"
            yield f"New Line.{bus} bus1={upstream} bus2={bus} linecode=mains length={SPAN_M} units=m"
            for phase in range(1, PHASES + 1):
                yield f"New Load.{next(homes)} bus1={bus}.{phase} phases=1 kv=0.24 kw=1 pf=0.95"
            upstream = bus
