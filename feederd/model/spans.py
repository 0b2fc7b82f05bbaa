"""Adding up values that each hold for a span of time, over intervals that the spans may straddle."""

import numpy as np

from feederd.model.arrays import Floats


def integrate_spans(start_s: Floats, end_s: Floats, values: Floats, edges_s: Floats) -> tuple[Floats, Floats]:
    """Each interval's sum of value times seconds, and the seconds of it for which a value is known.

    Spans are in order of their starts, and each ends no later than the next begins. NaN is no value.
    """
    first = max(int(np.searchsorted(start_s, edges_s[0], side="right")) - 1, 0)
    near = slice(first, int(np.searchsorted(start_s, edges_s[-1])))
    start_s, end_s, values = start_s[near], end_s[near], values[near]
    cuts_s = np.union1d(edges_s, np.clip(np.append(start_s, end_s), edges_s[0], edges_s[-1]))
    # A piece before the first span has index -1, and so takes the appended NaN.
    span = np.searchsorted(start_s, cuts_s[:-1], side="right") - 1
    value = np.append(values, np.nan)[span]
    known = np.isfinite(value) & (cuts_s[:-1] < np.append(end_s, np.inf)[span])
    seconds = np.diff(cuts_s) * known
    firsts = np.searchsorted(cuts_s, edges_s[:-1])
    return np.add.reduceat(np.where(known, value, 0) * seconds, firsts), np.add.reduceat(seconds, firsts)
