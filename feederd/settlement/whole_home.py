"""What a hold withheld from an appliance that reports no power, according to its home's total."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from feederd.model.arrays import Bools, Floats, Ints
from feederd.model.command import Action
from feederd.settlement.confirmation import (
    REACH_S,
    Claim,
    Confirmation,
    Verdict,
    credit_withheld,
    find_effective_ends,
)

# A step across a longer gap than this (one lost reading, and jitter) is not laid at a command's door.
STEP_WITHIN_S = 2.5 * REACH_S
# A step smaller than this share of the expected relief is taken for the rest of the home's load.
LEAST_SHARE = 0.5


@dataclass(frozen=True)
class HomeTrace:
    """A home's readings in time order: its total less the appliances that gave a power, and how many did."""

    time_s: Floats
    unexplained_kw: Floats
    reporting: Floats


@dataclass(frozen=True)
class _Hold:
    claim: Claim
    end_s: float
    first: int
    after: int


@dataclass
class _Chain:
    """One appliance's holds over unbroken readings. `kw` shrinks to what the steps at its ends bear out."""

    holds: list[_Hold]
    kw: float

    @property
    def relief_kw(self) -> float:
        return self.holds[0].claim.relief_kw

    @property
    def first(self) -> int:
        return self.holds[0].first

    @property
    def after(self) -> int:
        return self.holds[-1].after


def confirm_from_total(
    claims: Mapping[str, Sequence[Claim]], unread: set[int], trace: HomeTrace, day_end_s: float = math.inf
) -> dict[int, Confirmation]:
    """Judge the `off` commands whose `seq` is in `unread`, given all commands of a home's appliances.

    A chain of holds is credited with the lesser of the total's fall at its start and its rise at its end.
    Commands with no reading of the home inside them are left out.
    """
    chains = [chain for each in claims.values() for chain in _link(_find_holds(each, unread, trace.time_s))]
    steps_kw = _find_steps_kw(trace)
    for reading in sorted({edge for chain in chains for edge in (chain.first, chain.after)}):
        starting, ending = _meet_at(chains, reading)
        fall_kw = sum(chain.kw for chain in ending) - float(steps_kw[reading])
        _share(fall_kw, starting)
        if fall_kw < 0:
            uncredited_kw = sum(chain.relief_kw - chain.kw for chain in ending)
            going_on = [chain for chain in chains if chain.first < reading < chain.after]
            _take_back(min(-fall_kw, uncredited_kw), going_on)
    still_held = len(trace.time_s) if (trace.time_s >= day_end_s).any() else None
    for reading in sorted({chain.after for chain in chains} - {still_held}, reverse=True):
        starting, ending = _meet_at(chains, reading)
        _share(sum(chain.kw for chain in starting) + steps_kw[reading], ending)
    return {hold.claim.seq: _credit(hold, chain.kw, trace) for chain in chains for hold in chain.holds}


def _find_holds(claims: Sequence[Claim], unread: set[int], time_s: Floats) -> Iterator[_Hold]:
    claims = sorted(claims, key=lambda claim: claim.seq)
    for claim, end_s in zip(claims, find_effective_ends(claims), strict=True):
        span: Ints = np.searchsorted(time_s, [claim.start_s, end_s])
        if claim.seq in unread and claim.action == Action.OFF and span[0] < span[1]:
            yield _Hold(claim, end_s, *span.tolist())


def _link(holds: Iterator[_Hold]) -> list[_Chain]:
    chains: list[_Chain] = []
    for hold in holds:
        if chains and chains[-1].after == hold.first:
            chains[-1].holds.append(hold)
        else:
            chains.append(_Chain([hold], hold.claim.relief_kw))
    return chains


def _find_steps_kw(trace: HomeTrace) -> Floats:
    """The change up to each reading, and one past the last. It is NaN where it shows nothing."""
    comparable: Bools = (np.diff(trace.time_s) <= STEP_WITHIN_S) & (np.diff(trace.reporting) == 0)
    return np.concatenate(([np.nan], np.where(comparable, np.diff(trace.unexplained_kw), np.nan), [np.nan]))


def _meet_at(chains: Sequence[_Chain], reading: int) -> tuple[list[_Chain], list[_Chain]]:
    """The chains that start and those that end at a reading. Each hides the other's step."""
    return [each for each in chains if each.first == reading], [
        each for each in chains if each.after == reading
    ]


def _share(step_kw: float, chains: Sequence[_Chain]) -> None:
    """Hand out one step, so that no kW of it goes to two appliances. The closest match goes first."""
    for chain in sorted(chains, key=lambda chain: abs(chain.kw - step_kw)):
        enough = step_kw >= LEAST_SHARE * chain.relief_kw
        chain.kw = min(chain.kw, float(step_kw)) if enough else 0.0
        step_kw -= chain.kw


def _take_back(rise_kw: float, chains: Sequence[_Chain]) -> None:
    """A rise at the end of a chain that was not credited shows that its fall went to one of these."""
    for chain in chains:
        taken_kw = min(chain.kw, rise_kw)
        chain.kw -= taken_kw
        rise_kw -= taken_kw


def _credit(hold: _Hold, kw: float, trace: HomeTrace) -> Confirmation:
    withheld_kw = min(kw, hold.claim.relief_kw)
    if not withheld_kw > 0:
        return Confirmation(hold.claim.seq, Verdict.IDLE)
    time_s = trace.time_s[hold.first : hold.after]
    return credit_withheld(hold.claim, hold.end_s, time_s, np.full(len(time_s), withheld_kw))
