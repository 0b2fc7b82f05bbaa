"""What every study hands back, and how a figure is summed up over seeds."""

import math
import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, is_dataclass
from pathlib import Path

from matplotlib.figure import Figure

from feederd.reports.drawing import export_figure

Spell = Callable[[float], str]


@dataclass(frozen=True)
class Table:
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Findings:
    """`remarks` are sentences to read under the table. `figures` holds the same results for JSON."""

    table: Table
    remarks: Sequence[str]
    figures: dict[str, object]
    plot: Figure


@dataclass(frozen=True)
class Spread:
    """A figure over the seeds for which it is defined; NaN if there is none."""

    mean: float
    worst: float

    @classmethod
    def over(cls, values: Iterable[float], worst: Callable[[list[float]], float] = max) -> "Spread":
        known = [float(value) for value in values if not math.isnan(value)]
        return cls(math.fsum(known) / len(known), worst(known)) if known else cls(math.nan, math.nan)

    def spell(self, spell: Spell) -> str:
        mean, worst = spell(self.mean), spell(self.worst)
        return mean if mean == worst else f"{mean} ({worst})"


def divide(part: float, whole: float) -> float:
    """A share of nothing is unknown."""
    return part / whole if whole > 0 else math.nan


def remark_on_seeds(seeds: int) -> list[str]:
    return [f"Each figure is the mean of {seeds} seeds, with the worst in brackets."] if seeds > 1 else []


def to_json(value: object) -> object:
    """Plain lists and dictionaries, with null for whatever is not known."""
    if is_dataclass(value) and not isinstance(value, type):
        return to_json(asdict(value))
    if isinstance(value, dict):
        return {str(key): to_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_plot(plot: Figure, path: Path) -> None:
    """Write it whole or not at all."""
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        draft.write_bytes(export_figure(plot, "svg" if path.suffix.lower() == ".svg" else "png"))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
