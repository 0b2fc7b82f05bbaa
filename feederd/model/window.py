"""Daily windows of local time, as the survey and the tariff spell them."""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np

from feederd.model.arrays import Bools
from feederd.model.days import MINUTES_PER_DAY

# Off-peak, shoulder and peak, from Table I of Vivekananthan et al.
_REGIONS = {"a": "22:00-07:00", "b": "07:00-16:00+20:00-22:00", "c": "16:00-20:00"}
_CLOCK = re.compile(r"(\d{1,2})(?:[:.](\d{2})(?::00)?)?\s*(am|pm)?", re.IGNORECASE)


@dataclass(frozen=True)
class Window:
    """Half-open spans of minutes after local midnight. A span that ends before it starts wraps."""

    spans: tuple[tuple[int, int], ...] = ((0, MINUTES_PER_DAY),)

    def mask(self) -> Bools:
        """Whether each minute of the day is inside."""
        inside = np.zeros(MINUTES_PER_DAY, dtype=bool)
        for start, end in self.spans:
            if start < end:
                inside[start:end] = True
            else:
                inside[start:] = inside[:end] = True
        return inside

    def __str__(self) -> str:
        return "+".join(f"{format_clock(start)}-{format_clock(end)}" for start, end in self.spans)


def format_clock(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


def parse_clock(text: str) -> int:
    """Read `07:00`, `24:00` or `10pm` as minutes after midnight, or raise ValueError."""
    if match := _CLOCK.fullmatch(text.strip()):
        hour, minute, half = int(match[1]), int(match[2] or 0), (match[3] or "").lower()
        valid = 1 <= hour <= 12 if half else match[2] is not None
        if half:
            hour = hour % 12 + (12 if half == "pm" else 0)
        if valid and minute < 60 and hour * 60 + minute <= MINUTES_PER_DAY:
            return hour * 60 + minute
    raise ValueError(f"expected a time of day such as 07:00, got {text.strip()!r}")


@cache
def parse_window(text: str) -> Window:
    """Read `22:00-07:00`, the paper's regions (`A+B`) or a sum of either, or raise ValueError."""
    spans: list[tuple[int, int]] = []
    for part in text.split("+"):
        if region := _REGIONS.get(part.strip().lower()):
            spans += parse_window(region).spans
            continue
        ends = re.split("[-\N{EN DASH}\N{EM DASH}]", part)
        if len(ends) != 2:
            raise ValueError(f"expected a window such as 22:00-07:00 or A+B, got {text!r}")
        spans.append((parse_clock(ends[0]) % MINUTES_PER_DAY, parse_clock(ends[1])))
    return Window(tuple(spans))
