"""Made-up runs to report on: an evening peak that control trims."""

import io
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import numpy as np
from rich.console import Console

from feederd.grid.topology import Topology
from feederd.model.appliance import Kind
from feederd.model.money import Entry, HomeStatement, Item, Statement, to_cents
from feederd.model.outcome import Figures, Outcome, Trace
from feederd.model.settings import HomeSettings, NetworkSettings, Policy, Settings
from feederd.reports.summary import RunSummary

DAY = date(2026, 1, 15)
# Midnight in Brisbane.
START = datetime(2026, 1, 14, 14, tzinfo=UTC)
HOSTILE = '_$\\frac{$ <script>document.title="run"</script>[/b]\x1b[2J 変圧器'

CALM = Figures(
    peak_kva=400.0,
    overload_kvah=0.0,
    min_voltage_pu=0.96,
    max_voltage_pu=1.02,
    low_voltage_home_minutes=0,
    high_voltage_home_minutes=0,
    unsolved_minutes=0,
    energy_kwh=12345.6,
    backlog_kwh=0.0,
    commands=0,
    wet_cycles=200,
    wet_cycles_cut=0,
    deadlines_missed=0,
    outside_comfort_share=0.0,
)
OVERLOADED = replace(
    CALM, peak_kva=750.0, overload_kvah=800.0, min_voltage_pu=0.91, low_voltage_home_minutes=4000
)
TRIMMED = replace(
    CALM, peak_kva=560.0, overload_kvah=200.0, energy_kwh=12333.1, backlog_kwh=12.5, commands=3100
)


def render(renderable, width=80):
    output = io.StringIO()
    Console(file=output, width=width, color_system=None).print(renderable)
    return output.getvalue()


def make_home(name, unmetered_minutes=0.0, **lines):
    """Each keyword is an item, with its quantity and amount."""
    entries = tuple(
        Entry(DAY, name, Item(item), Decimal(quantity), Decimal(amount))
        for item, (quantity, amount) in lines.items()
    )
    return HomeStatement(name, entries, unmetered_minutes)


def make_statement(*homes, site="elm", currency="AUD"):
    return Statement(site, 7, DAY, currency, homes)


def make_topology(homes, zones):
    """One transformer, or several under a source with no limit."""
    above = int(zones > 1)
    names = ("source",) * above + tuple(f"tr{zone}" for zone in range(zones))
    home = np.arange(homes)
    return Topology(
        transformers=names,
        parent=np.array([-1] + [0] * (len(names) - 1)),
        limit_kva=np.array([np.inf] * above + [500.0] * zones),
        home_transformer=above + home % zones,
        feeders=tuple(f"tr{zone}/line" for zone in range(zones)),
        home_feeder=home % zones,
        home_phase=home // zones % 3,
        home_distance_m=10 + 300 * home / homes,
    )


def make_outcome(policy, figures, topology, start, minutes):
    """The last transformer carries the most, and peaks at 18:00 on the first day."""
    evening = np.exp(-(((np.arange(minutes) % 1440 - 1080) / 150) ** 2))
    zones = np.isfinite(topology.limit_kva).sum()
    load = np.minimum(np.outer(200 + 550 * evening, np.linspace(1, 0.5, zones)[::-1]), figures.peak_kva)
    if zones > 1:
        load = np.column_stack([load.sum(axis=1), load])
    sag = 1 - figures.min_voltage_pu
    trace = Trace(
        time_s=start.timestamp() + 60.0 * np.arange(minutes),
        transformer_kva=load,
        min_voltage_pu=1 - sag * evening,
        satisfaction={
            Kind.EV: np.where(evening > 0.01, 1 - sag * evening, np.nan),
            Kind.WATER_HEATER: 0.9 - sag * evening,
            Kind.DRYER: np.full(minutes, np.nan),
        },
        profile_time_s=start.timestamp() + 60.0 * 1080,
        home_voltage_pu=1 - sag * topology.home_distance_m / topology.home_distance_m.max(),
    )
    return Outcome(policy, figures, trace)


def make_summary(
    homes=12, zones=1, before=OVERLOADED, after=TRIMMED, policies=(Policy.PAPER,), start=START, minutes=2880
):
    topology = make_topology(homes, zones)
    names = tuple(f"h{home}" for home in range(homes))
    statement = make_statement(
        *(
            make_home(
                name,
                energy=("40", "10.00"),
                shift_reward=("0.5", to_cents(-0.5 - index / homes)),
                own_voltage_reward=("0.25", "-0.25"),
            )
            for index, name in enumerate(names)
        )
    )
    runs = [(Policy.NONE, before), *((policy, after) for policy in policies)]
    return RunSummary(
        run=7,
        kind="demo",
        settings=Settings(
            name="elm",
            timezone="Australia/Brisbane",
            currency="AUD",
            network=NetworkSettings(file="Master.dss"),
            homes=HomeSettings(appliances="appliances.csv"),
        ),
        homes=names,
        topology=topology,
        start=start,
        end=start + timedelta(minutes=minutes),
        outcomes=tuple(make_outcome(policy, figures, topology, start, minutes) for policy, figures in runs),
        statements=(statement,),
        data_origin="Every home is modelled.",
        notes=("One monitor was skipped.",),
    )
