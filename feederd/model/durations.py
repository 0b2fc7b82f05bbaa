"""Lengths of time as people type them: `90s`, `20m`, `1h30m`, `1d`."""

import re

_UNIT_S = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
_PART = re.compile(
    r"\s*(\d{1,9}(?:\.\d{1,6})?)\s*(days?|d|hours?|hrs?|h|minutes?|mins?|m|seconds?|secs?|s)", re.ASCII
)


def parse_duration_s(text: str) -> float:
    """Read a duration as seconds, or raise ValueError. A day is 24 hours, and a bare number is refused."""
    spelled = text.strip().lower()
    parts = _PART.findall(spelled)
    if not parts or _PART.sub("", spelled):
        raise ValueError(f"expected a duration such as 90s, 20m, 1h30m or 1d, got {text[:60]!r}")
    return sum(float(number) * _UNIT_S[unit[0]] for number, unit in parts)


def format_duration(seconds: float) -> str:
    if not 60 <= seconds < 1e12:
        return f"{seconds:g}s"
    parts = []
    for unit, unit_s in _UNIT_S.items():
        count, seconds = divmod(seconds, unit_s) if unit_s > 1 else (seconds, 0)
        parts += [f"{count:g}{unit}"] if count else []
    return "".join(parts)
