"""A limit that the plan would break."""

from dataclasses import dataclass

from feederd.model.command import Cause


@dataclass(frozen=True)
class Violation:
    """`where` indexes transformers for an overload, terminals for a low voltage, caps for an override.

    For a line's overload it indexes `Watch.conductors`, and for an imbalance `Watch.balanced`.
    """

    cause: Cause
    where: int
