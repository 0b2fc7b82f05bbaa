"""Each transformer's peak against its limit, and which transformers a report should show."""

import numpy as np

from feederd.model.arrays import Floats
from feederd.model.outcome import Outcome
from feederd.reports.summary import RunSummary

MAX_CHARTED = 4
MAX_CHARTED_ROOTS = 2


def peak_kva(outcome: Outcome) -> Floats:
    peaks: Floats = np.fmax.reduce(outcome.trace.transformer_kva, axis=0, initial=0.0)
    return peaks


def peak_loading(summary: RunSummary, outcome: Outcome) -> Floats:
    """Each transformer's peak over its limit: 0 where it has no limit."""
    return peak_kva(outcome) / summary.topology.limit_kva


def rank_transformers(summary: RunSummary) -> list[int]:
    """Worst first: by the overload that control left, then by the loading without control."""
    excess_left = np.maximum(peak_loading(summary, summary.controlled) - 1, 0)
    order = np.lexsort((-peak_loading(summary, summary.uncontrolled), -excess_left))
    return [int(transformer) for transformer in order]


def choose_charted(summary: RunSummary) -> list[int]:
    """The roots, which carry everything, and then the worst of the rest."""
    ranked = rank_transformers(summary)
    roots = [transformer for transformer in ranked if summary.topology.parent[transformer] < 0]
    return list(dict.fromkeys(roots[:MAX_CHARTED_ROOTS] + ranked))[:MAX_CHARTED]
