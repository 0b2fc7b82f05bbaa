"""A site: its settings, its network and its survey."""

from dataclasses import dataclass
from pathlib import Path

from feederd.grid.loadflow import Grid
from feederd.grid.network import Network
from feederd.inputs.network import read_network
from feederd.inputs.problems import Problems, name_some, suggest
from feederd.inputs.site_file import SiteFile
from feederd.inputs.survey import read_appliances
from feederd.model.settings import Settings
from feederd.model.survey import Survey

_SOURCE = "source"


@dataclass(frozen=True)
class Site:
    """`notes` say what was skipped or assumed in reading the files."""

    path: Path
    settings: Settings
    grid: Grid
    survey: Survey
    notes: tuple[str, ...]


def load_site(path: Path) -> Site:
    """Read site.toml and the files that it names, or raise InputError with the problems of all three."""
    problems = Problems()
    site_file = SiteFile(path, problems)
    notes = list(site_file.notes)
    network = grid = appliances = None

    if network_path := site_file.find_file("network", "file"):
        with problems.collect():
            network = read_network(network_path, site_file.number("network", "source_pu"))
            notes += network.notes
            limits_kva = _read_limits(site_file, network)
            grid = Grid(network, site_file.number("network", "nominal_volts"), limits_kva)

    if survey_path := site_file.find_file("homes", "appliances"):
        with problems.collect():
            appliances, survey_notes = read_appliances(survey_path, network.homes if network else None)
            notes += survey_notes

    if problems or site_file.settings is None or grid is None or appliances is None:
        raise problems.error()
    return Site(path, site_file.settings, grid, Survey(grid.homes, appliances), tuple(notes))


def _read_limits(site_file: SiteFile, network: Network) -> dict[str, float]:
    """The limits by lower-case name, each checked against the network."""
    known = [*(name.lower() for name in network.transformer_names), _SOURCE]
    limits_kva: dict[str, float] = {}
    for key, value in site_file.values.items():
        if key[:-1] != ("network", "limits_kva") or not isinstance(value, int | float):
            continue
        name = str(key[-1]).lower()
        if name not in known:
            hint = suggest(name, known) or f"; expected one of {name_some(known)}"
            site_file.report(key, f"the network has no such transformer{hint}")
        elif name in limits_kva:
            site_file.report(key, "this transformer has two limits, as names ignore letter case")
        else:
            limits_kva[name] = float(value)
    return limits_kva
