"""The answer to "why was this appliance held then, and what did it earn?"."""

from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum

from msgspec import Struct

from feederd.model.command import Action, Reason
from feederd.model.override import Override


class Finding(StrEnum):
    HELD = "held"
    RELEASED = "released"
    CANCELLED = "cancelled"
    MISSED = "missed"
    SHADOW = "shadow"
    PENDING = "pending"
    EXEMPT = "exempt"
    NO_COMMAND = "no_command"


class StoredCommand(Struct, frozen=True, kw_only=True):
    """A command, sent or not. `accepted` is its device's answer, or None if there was none."""

    seq: int | None
    status: str
    cycle: datetime
    appliance: str
    action: Action
    start: datetime
    until: datetime
    offset_c: float | None
    reason: Reason
    baseline_kw: float
    relief_kw: float
    accepted: bool | None
    acknowledged_at: datetime | None


class Earnings(Struct, frozen=True, kw_only=True):
    """Rewards are booked by home. A command's or an appliance's is its share of them, to the cent.

    `verdict`, `shifted_kwh` and `reward` are those of the command that held it, if one did.
    """

    verdict: str | None
    shifted_kwh: float | None
    reward: Decimal | None
    day_shifted_kwh: float
    day_reward: Decimal
    home_reward: Decimal


class ApplianceExplanation(Struct, frozen=True, kw_only=True):
    """`earnings` is None until `day`, on which its command started, is settled."""

    appliance: str
    finding: Finding
    command: StoredCommand | None
    overrides: list[Override]
    day: date
    earnings: Earnings | None
    sentences: list[str]


class Explanation(Struct, frozen=True, kw_only=True):
    site: str
    run: int
    home: str
    at: datetime
    timezone: str
    currency: str
    appliances: list[ApplianceExplanation]
    notes: list[str]
