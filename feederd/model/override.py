"""Operators' overrides and customers' opt-outs, which outrank every policy and programme."""

from datetime import datetime
from enum import StrEnum

from msgspec import Struct


class OverrideKind(StrEnum):
    EXEMPT = "exempt"
    FORCE_OFF = "force-off"
    PAUSE = "pause"
    LIMIT = "limit"
    RELEASE_ALL = "release-all"
    OPT_OUT = "opt-out"


class Override(Struct, frozen=True, kw_only=True):
    """In force from `start` until `until`, which removing it brings forward.

    It covers one of: a home, or with `appliance` one appliance of it; a feeder; everything below a
    transformer; or, with none of them, the whole site.
    """

    id: int
    kind: OverrideKind
    author: str
    reason: str
    start: datetime
    until: datetime
    home: str | None = None
    appliance: str | None = None
    feeder: str | None = None
    transformer: str | None = None
    limit_kva: float | None = None
    stagger_s: float = 0.0
