"""`feederd study`."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from feederd.cli.output import JsonFlag, print_json, print_notes, print_table, print_text, progress_bar
from feederd.cli.replay import PolicyOption, SeedOption
from feederd.model.errors import InputError
from feederd.model.settings import Policy

if TYPE_CHECKING:
    from feederd.studies.findings import Findings
    from feederd.studies.subject import BySeed
    from feederd.studies.workers import Workers

MAX_SEEDS = 200
MAX_HOURS = 24 * 366
MAX_WORKERS = 60
# To noon, when the charging that prices move past midnight is done.
PRICING_HOURS = 60
MAX_DAILY_AMOUNT = 1e9

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Study the demo, or your own site.")


def _refuse_nan(value: float | None) -> float | None:
    if value is not None and math.isnan(value):
        raise typer.BadParameter("expected a number, got nan")
    return value


_share = partial(typer.Option, min=0, max=1, callback=_refuse_nan, metavar="SHARE")
_amount = partial(typer.Option, min=0, max=MAX_DAILY_AMOUNT, callback=_refuse_nan, metavar="AMOUNT")

Site = Annotated[Path | None, typer.Argument(metavar="[SITE]", help="The site file. Default: the demo.")]
Files = Annotated[
    list[Path] | None, typer.Argument(metavar="[FILE...]", help="Meter readings. Default: modelled homes.")
]
Seeds = Annotated[int, typer.Option(min=1, max=MAX_SEEDS, help="How many seeds to play, from --seed up.")]
Hours = Annotated[
    int | None,
    typer.Option(min=1, max=MAX_HOURS, help="How long to play. Default: 48, or the whole recording."),
]
Processes = Annotated[int | None, typer.Option(min=1, max=MAX_WORKERS, help="Default: one for each core.")]
Plot = Annotated[
    Path | None,
    typer.Option(dir_okay=False, help="A .png or .svg file to write. Default: in the state folder."),
]


@dataclass(frozen=True)
class Request:
    """The options that every study takes."""

    site: Path | None
    files: list[Path] | None
    seed: int
    seeds: int
    hours: int | None
    workers: int | None
    plot: Path | None
    as_json: bool


@app.command()
def compare(
    site: Site = None,
    files: Files = None,
    seed: SeedOption = 0,
    seeds: Seeds = 1,
    lost_readings: Annotated[float, _share(help="The chance that each reading is lost.")] = 0.0,
    ignoring: Annotated[float, _share(help="The share of appliances that never obey.")] = 0.0,
    hours: Hours = None,
    workers: Processes = None,
    plot: Plot = None,
    as_json: JsonFlag = False,
) -> None:
    """Play every policy, beside the least delay that perfect foresight needs."""
    from feederd.studies.compare import Faults, compare_policies

    study = partial(compare_policies, faults=Faults(lost_readings, ignoring))
    _run("compare", study, Request(site, files, seed, seeds, hours, workers, plot, as_json))


@app.command()
def growth(
    site: Site = None,
    files: Files = None,
    seed: SeedOption = 0,
    seeds: Seeds = 1,
    hours: Hours = None,
    workers: Processes = None,
    plot: Plot = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the years of load growth by which each policy puts off a new transformer."""
    from feederd.studies.growth import study_growth

    _run("growth", study_growth, Request(site, files, seed, seeds, hours, workers, plot, as_json))


@app.command()
def indices(
    site: Site = None,
    files: Files = None,
    seed: SeedOption = 0,
    seeds: Seeds = 1,
    hours: Hours = None,
    workers: Processes = None,
    plot: Plot = None,
    as_json: JsonFlag = False,
) -> None:
    """Leave out each of the paper's indices in turn, and test its claims."""
    from feederd.studies.indices import study_indices

    _run("indices", study_indices, Request(site, files, seed, seeds, hours, workers, plot, as_json))


@app.command()
def pricing(
    site: Site = None,
    files: Files = None,
    seed: SeedOption = 0,
    seeds: Seeds = 1,
    policy: PolicyOption = None,
    hours: Annotated[
        int | None,
        typer.Option(
            min=1, max=MAX_HOURS, help=f"How long to play. Default: {PRICING_HOURS}, or the whole recording."
        ),
    ] = None,
    workers: Processes = None,
    plot: Plot = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare the peak, costs and commands with and without nodal prices."""
    from feederd.studies.pricing import study_pricing

    hours = hours or (None if files else PRICING_HOURS)
    _run("pricing", study_pricing, Request(site, files, seed, seeds, hours, workers, plot, as_json), policy)


@app.command()
def rewards(
    site: Site = None,
    files: Files = None,
    seed: SeedOption = 0,
    seeds: Seeds = 1,
    budget: Annotated[float | None, _amount(help="A day's budget. Default: the site's.")] = None,
    saving: Annotated[float | None, _amount(help="A day's supply-cost saving. Default: modelled.")] = None,
    policy: PolicyOption = None,
    hours: Hours = None,
    workers: Processes = None,
    plot: Plot = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the alpha that fits a budget or a saving, and how evenly burden and pay fall."""
    from feederd.studies.rewards import study_rewards

    study = partial(study_rewards, budget=budget, saving=saving)
    _run("rewards", study, Request(site, files, seed, seeds, hours, workers, plot, as_json), policy)


def _run(
    name: str, study: "Callable[[BySeed, Workers], Findings]", request: Request, policy: Policy | None = None
) -> None:
    from feederd.daemon.scenarios import with_policy
    from feederd.studies.findings import to_json, write_plot
    from feederd.studies.subject import load_scenarios
    from feederd.studies.workers import start_workers

    plot = _place_plot(name, request.plot)
    seeds = range(request.seed, request.seed + request.seeds)
    scenarios = load_scenarios(request.site, request.files or [], seeds, request.hours)
    if policy:
        scenarios = {seed: with_policy(scenario, policy) for seed, scenario in scenarios.items()}
    first = scenarios[request.seed]
    print_notes(first.notes)
    with start_workers(request.workers, progress_bar) as workers:
        findings = study(scenarios, workers)
    write_plot(findings.plot, plot)

    if request.as_json:
        about = {"study": name, "site": first.site.settings.name, "seeds": list(seeds)}
        about_play = {"hours": first.minutes / 60, "data_origin": first.data_origin, "plot": str(plot)}
        print_json(to_json({**about, **about_play, **findings.figures, "remarks": findings.remarks}))
    else:
        print_table(findings.table.headers, findings.table.rows)
        print_text("\n".join([*findings.remarks, first.data_origin, f"Plot: {plot}"]))


def _place_plot(name: str, asked: Path | None) -> Path:
    """Settled before the plays, so that a mistake costs no time."""
    from feederd.storage.paths import state_folder

    plot = asked or state_folder() / "studies" / f"{name}.png"
    if asked is None:
        plot.parent.mkdir(parents=True, exist_ok=True)
    if plot.suffix.lower() not in (".png", ".svg"):
        raise InputError.at("--plot", f"expected a name that ends in .png or .svg, got {plot.name!r}")
    if not (plot.parent.is_dir() and os.access(plot.parent, os.W_OK)):
        raise InputError.at(plot, "its folder does not exist or cannot be written to")
    return plot.resolve()
