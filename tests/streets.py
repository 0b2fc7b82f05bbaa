"""Small sites, written as the files that a user would write, and readings to go with them."""

from datetime import UTC, datetime, timedelta

import numpy as np

from feederd.controllers.controller import Controller
from feederd.inputs.site import load_site
from feederd.model.reading import Snapshot

NOON = datetime(2026, 1, 15, 12, tzinfo=UTC)
CYCLE = timedelta(minutes=4)
SURVEY_HEADER = (
    "home,appliance,kind,rated_kw,priority,window,control,"
    "setpoint_c,min_c,max_c,capacity_kwh,run_minutes,ready_by"
)


def street(prefix, bus, homes, span_m):
    """Homes `<prefix>1`, `<prefix>2`... along one four-core cable, on phases 1, 2, 3, 1..."""
    for number in range(1, homes + 1):
        home, previous = f"{prefix}{number}", f"{prefix}{number - 1}" if number > 1 else bus
        yield f"New Line.{home} bus1={previous} bus2={home} linecode=cable length={span_m} units=m"
        yield f"New Load.{home} phases=1 bus1={home}.{(number - 1) % 3 + 1} kV=0.23 kW=1"


def write_site(
    folder, survey, *, homes=6, span_m=5, limit_kva=30, network="", tables="", timezone="UTC", zones=None
):
    """One transformer `tx` with homes h1, h2...; or with `zones`, one for each prefix, all under `parent`."""
    if "policy" not in tables:
        # The paper's rule has no margin and no memory of errors, so its commands can be worked out by hand.
        tables = tables if "[control]" in tables else f"[control]\n{tables}"
        tables = tables.replace("[control]", '[control]\npolicy = "paper"')
    script = [
        "Clear",
        "Set DefaultBaseFrequency=50",
        f"New Circuit.street basekv={33 if zones else 11} pu=1.0 bus1=grid",
        "New Linecode.cable nphases=3 units=km R1=0.32 X1=0.08 R0=1.28 X0=0.32 C1=0 C0=0 normamps=200",
    ]
    if zones:
        script.append(
            "New Transformer.parent buses=[grid mv] conns=[wye wye] kVs=[33 11] kVAs=[4000 4000] XHL=4"
        )
    for name, prefix in {f"t{zone}": zone for zone in zones}.items() if zones else [("tx", "h")]:
        buses = f"[{'mv' if zones else 'grid'} {name}]"
        script.append(
            f"New Transformer.{name} buses={buses} conns=[delta wye] kVs=[11 0.4] kVAs=[500 500] XHL=4"
        )
        script += street(prefix, name, homes, span_m)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "Master.dss").write_text("\n".join(script) + "\n")
    (folder / "appliances.csv").write_text("\n".join([SURVEY_HEADER, *map(_pad, survey)]) + "\n")
    (folder / "site.toml").write_text(
        f'name = "street"\ntimezone = "{timezone}"\ncurrency = "GBP"\n'
        f'[network]\nfile = "Master.dss"\n'
        f"limits_kva = {{ {'parent' if zones else 'tx'} = {limit_kva} }}\n{network}\n"
        f'[homes]\nappliances = "appliances.csv"\n{tables}\n'
    )
    return folder / "site.toml"


def _pad(row):
    return row + "," * (SURVEY_HEADER.count(",") - row.count(","))


def cars(homes=6, prefix="h", kw=7):
    return [f"{prefix}{number},ev,ev,{kw}" for number in range(1, homes + 1)]


def snapshot(survey, time, appliances=None, base_kw=1.0, silent=()):
    """`appliances` maps "home.name" to kW or (kW, state); the rest are idle. `base_kw` may map homes."""
    readings = Snapshot.empty(survey)
    readings.appliance_kw[:] = 0
    for key, value in (appliances or {}).items():
        position = survey.index[tuple(key.split("."))]
        kw, state = value if isinstance(value, tuple) else (value, np.nan)
        readings.appliance_kw[position], readings.state[position] = kw, state
    base = [base_kw.get(home, 1.0) for home in survey.homes] if isinstance(base_kw, dict) else base_kw
    readings.kw[:] = base + survey.sum_by_home(readings.appliance_kw)
    readings.time_s[:] = time.timestamp()
    for home in map(survey.home_index.get, silent):
        readings.time_s[home] = readings.kw[home] = np.nan
        readings.appliance_kw[survey.home == home] = readings.state[survey.home == home] = np.nan
    return readings


class Bench:
    """A controller on a street, stepped one cycle at a time. Whatever it decides is dispatched."""

    def __init__(self, folder, survey, *, policy="paper", control="", start=NOON, **layout):
        self.site = load_site(
            write_site(folder, survey, tables=f'[control]\npolicy = "{policy}"\n{control}', **layout)
        )
        self.controller = Controller(self.site.grid, self.site.survey, self.site.settings)
        self.now = start

    def step(self, appliances=None, dispatch=True, **readings):
        self.readings = snapshot(self.site.survey, self.now, appliances, **readings)
        self.decision = self.controller.decide(self.now, self.readings)
        commands = [adjustment.command for adjustment in self.decision.adjustments]
        if dispatch:
            self.controller.note_dispatched(commands)
        self.now += CYCLE
        return {f"{command.home}.{command.appliance}": command for command in commands}
