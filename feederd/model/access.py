"""Who is calling the daemon, and what they may do."""

from dataclasses import dataclass
from enum import StrEnum

MASTER_NAME = "master"


class Role(StrEnum):
    """An operator may do whatever the other two may."""

    METER = "meter"
    VIEWER = "viewer"
    OPERATOR = "operator"


@dataclass(frozen=True)
class Caller:
    """The holder of a token. `homes` is None unless it is a meter tied to some."""

    name: str
    role: Role
    homes: frozenset[str] | None = None
