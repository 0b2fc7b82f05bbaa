"""The paper's case study, written out as an ordinary site."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from feederd.model.appliance import Kind
from feederd.model.arrays import Ints
from feederd.model.errors import InputError
from feederd.simulation.chance import Dice
from feederd.simulation.demo_network import FEEDERS, PHASES, POLES, describe_network, name_homes

DEMO_ZONE = "Australia/Brisbane"
# A Wednesday in high summer.
DEMO_START = datetime(2026, 1, 14, tzinfo=ZoneInfo(DEMO_ZONE)).astimezone(UTC)
DEMO_HOURS = 48
MAX_TRANSFORMERS = 4800
DAILY_BUDGET_PER_TRANSFORMER = 100

_COLUMNS = (
    *("home", "appliance", "kind", "rated_kw", "priority", "window", "control"),
    *("setpoint_c", "min_c", "max_c", "capacity_kwh", "run_minutes", "ready_by"),
)


class Offer(NamedTuple):
    """An appliance that `owners` of the ten homes on each phase of each feeder have, and their answers.

    `rank` is its place in the paper's Table I, which each home's own priorities stray from.
    """

    name: str
    kind: Kind
    owners: int
    rank: int
    rated_kw: tuple[float, ...]
    answers: dict[str, tuple[object, ...]]


_ALL_DAY = "00:00-24:00"
_OFFERS = (
    Offer("tank", Kind.WATER_HEATER, 6, 1, (3.6, 3.6, 2.4), {
        "control": ("both", "both", "both", "setpoint"),
        "setpoint_c": (62, 65, 67, 68), "min_c": (48, 50), "max_c": (75,),
    }),
    Offer("aircon", Kind.AIR_CONDITIONER, 7, 2, (1.8, 2.3, 2.6), {
        "control": ("both", "both", "both", "setpoint"),
        "setpoint_c": (24, 24.5, 25), "min_c": (20,), "max_c": (28, 28.5, 29),
    }),
    Offer("dishwasher", Kind.DISHWASHER, 8, 3, (1.2, 1.5, 1.8), {
        "window": (_ALL_DAY, "B+C", "16:00-07:00"), "run_minutes": (60, 75, 90),
        "ready_by": ("06:00", "07:00"),
    }),
    Offer("ev", Kind.EV, 6, 4, (3.6, 2.4, 3.6, 3.6, 7, 3.6, 3.6, 3.6), {
        "window": (_ALL_DAY, "16:00-08:00"), "capacity_kwh": (40, 50, 60),
        "ready_by": ("06:30", "07:00", "07:30"),
    }),
    Offer("washer", Kind.WASHER, 10, 5, (0.9, 1.1, 1.3), {
        "window": (_ALL_DAY, "B+C", "06:00-23:00"), "run_minutes": (45, 55, 70), "ready_by": ("", "07:00"),
    }),
    Offer("dryer", Kind.DRYER, 6, 6, (1.3, 2.0, 2.4), {
        "window": (_ALL_DAY, "07:00-24:00"), "run_minutes": (60, 70, 90), "ready_by": ("", "07:00"),
    }),
    Offer("pool", Kind.POOL_PUMP, 6, 7, (1.1, 1.5), {
        "window": (_ALL_DAY, "09:00-06:00"), "run_minutes": (360, 420, 480), "ready_by": ("06:00",),
    }),
)  # fmt: skip


def write_demo_site(folder: Path, seed: int, transformers: int = 1) -> Path:
    """Write site.toml, Master.dss and appliances.csv into `folder`, and return the path of the first."""
    if not 1 <= transformers <= MAX_TRANSFORMERS:
        raise InputError.at("--transformers", f"expected from 1 to {MAX_TRANSFORMERS}, got {transformers}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _write_lines(folder / "Master.dss", describe_network(transformers))
        _write_lines(folder / "appliances.csv", _describe_survey(seed, transformers))
        _write_lines(folder / "site.toml", _describe_site(transformers))
    except OSError as error:
        raise InputError.at(folder, f"cannot write the demo site: {error.strerror}") from error
    return folder / "site.toml"


def _write_lines(path: Path, lines: Iterable[str]) -> None:
    partial = path.with_name(f"{path.name}.partial")
    try:
        with partial.open("w", encoding="utf-8") as file:
            file.writelines(f"{line}\n" for line in lines)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _describe_site(transformers: int) -> Iterator[str]:
    yield f'name = "demo"\ntimezone = "{DEMO_ZONE}"\ncurrency = "AUD"'
    yield '\n[network]\nfile = "Master.dss"'
    yield '\n[homes]\nappliances = "appliances.csv"'
    yield f"\n[rewards]\ndaily_budget = {DAILY_BUDGET_PER_TRANSFORMER * transformers}"


def _describe_survey(seed: int, transformers: int) -> Iterator[str]:
    yield ",".join(_COLUMNS)
    for transformer in range(1, transformers + 1):
        homes = name_homes(transformer)
        owned: list[list[tuple[float, dict[str, object]]]] = [[] for _ in homes]
        for offer in _OFFERS:
            subject = f"{offer.name} of transformer {transformer}"
            owners = _choose_owners(Dice(seed, f"owners of {subject}", FEEDERS * PHASES), offer.owners)
            dice = Dice(seed, subject, len(owners))
            picks = {column: dice.between(0, len(options)) for column, options in offer.answers.items()}
            ranks = offer.rank + dice.around(0, 3)
            for turn, home in enumerate(owners):
                row = {column: offer.answers[column][int(pick[turn])] for column, pick in picks.items()}
                rated_kw = offer.rated_kw[turn % len(offer.rated_kw)]
                row |= {"appliance": offer.name, "kind": offer.kind.label, "rated_kw": rated_kw}
                owned[home].append((ranks[turn], row))
        for name, rows in zip(homes, owned, strict=True):
            for priority, (_, row) in enumerate(sorted(rows, key=lambda ranked: ranked[0]), start=1):
                row |= {"home": name, "priority": priority}
                yield ",".join(str(row.get(column, "")) for column in _COLUMNS)


def _choose_owners(dice: Dice, owners: int) -> Ints:
    """Positions among a transformer's homes: `owners` on each phase of each feeder, spread along it."""
    feeder, phase = np.divmod(np.arange(FEEDERS * PHASES), PHASES)
    pole = ((dice.between(0, 1)[:, None] + np.arange(owners)) * POLES / owners).astype(np.int64)
    positions: Ints = ((feeder[:, None] * POLES + pole) * PHASES + phase[:, None]).ravel()
    return positions
