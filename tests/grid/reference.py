"""OpenDSS's own solution of a script, with constant-power loads, as an independent reference."""

import numpy as np
import opendssdirect


def solve_in_opendss(path, homes, kw, kvar):
    """Return the volts across each terminal, and each transformer's power out of its secondary windings."""
    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()
    for line in path.read_text().splitlines():
        words = line.lower().split()
        if words[:1] == ["redirect"]:
            line = f'redirect "{path.parent / line.split()[1]}"'
        if words[:1] not in (["buscoords"], ["solve"]):
            dss(line)
    for home, home_kw, home_kvar in zip(homes, kw, kvar, strict=True):
        dss(f"edit load.{home} model=1 vminpu=0.01 vlowpu=0.001 vmaxpu=9 kw={home_kw} kvar={home_kvar}")
    # OpenDSS turns off a source that was defined before the circuit's frequency was changed.
    dss(f"edit vsource.source frequency={dss.Solution.Frequency()}")
    dss("set mode=snapshot controlmode=off tolerance=1e-10 maxiterations=20")
    # Rounding on unused conductors can keep OpenDSS's own test from passing, so watch the homes instead.
    volts = 0
    for _ in range(20):
        dss("solve")
        previous, volts = volts, read_volts(dss, homes)
        if np.allclose(volts, previous, rtol=1e-7, atol=0):
            break
    else:
        raise AssertionError("OpenDSS did not settle")
    power = {}
    for transformer in dss.Transformers:
        by_winding = np.array(dss.CktElement.Powers()).view(complex).reshape(transformer.NumWindings(), -1)
        power[transformer.Name()] = -by_winding[1:].sum()
    dss("clear")
    return volts, power


def read_volts(dss, homes):
    volts = []
    for home in homes:
        dss.Loads.Name(home)
        nodes = np.array(dss.CktElement.Voltages()).view(complex)
        returns = np.roll(nodes, -1) if dss.Loads.IsDelta() else nodes[-1]
        volts += list(np.abs(nodes - returns)[: dss.CktElement.NumPhases()])
    return np.array(volts)
