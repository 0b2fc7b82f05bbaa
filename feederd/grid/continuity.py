"""Which conductors and buses are joined, once open switches are taken into account."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from feederd.grid.circuit import EARTH, Branch, BranchKind, Circuit, stack_branches
from feederd.model.arrays import Bools, Ints


@dataclass(frozen=True)
class Continuity:
    """The result of following every conductor."""

    closed_lines: Ints  # the branches that join two buses
    live: Bools  # by node, with earth last: has a path to a source
    anchored: Bools  # by node, with earth last: has a path to a source or to earth
    floating: Ints  # one node of each piece of conductor that has neither


def label_components(count: int, first: Ints, second: Ints) -> Ints:
    """Give the same label to all of `count` vertices that the edges `first`-`second` connect."""
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def closed_ends(transformer: Branch) -> list[int]:
    """List the windings that are coupled to another: all of them, unless a switch is open."""
    ends = len(transformer.buses)
    width = len(transformer.nodes) // ends
    coupled = (transformer.admittance != 0).reshape(ends, width, ends, width).any(axis=(1, 3))
    np.fill_diagonal(coupled, False)
    return [int(end) for end in np.flatnonzero(coupled.any(axis=1))]


def follow_conductors(circuit: Circuit) -> Continuity:
    """Find the closed lines, and the nodes that are live, earthed or floating."""
    kinds = np.array([branch.kind for branch in circuit.branches])
    pairs, lines, fed = [], [], []
    for indices, nodes, admittance in stack_branches(circuit.branches):
        size = nodes.shape[1]
        is_line = kinds[indices] == BranchKind.LINE
        # Mutual coupling between a line's conductors is not a path.
        same_conductor = np.eye(size, k=size // 2, dtype=bool)
        branch, row, column = np.nonzero((admittance != 0) & (same_conductor | ~is_line[:, None, None]))
        pair = np.stack([nodes[branch, row], nodes[branch, column]])
        pairs.append(pair)
        lines.append(indices[branch[is_line[branch] & (pair != EARTH).all(axis=0)]])
        fed.append(nodes[kinds[indices] == BranchKind.SOURCE].ravel())

    edges, source_nodes = np.hstack(pairs), np.concatenate(fed)
    to_earth = (edges == EARTH).any(axis=0)
    first, second = edges[:, ~to_earth]
    piece = label_components(len(circuit.node_bus) + 1, first, second)
    live = np.isin(piece, piece[source_nodes[source_nodes != EARTH]])
    anchored = live | np.isin(piece, piece[np.append(edges[:, to_earth], EARTH)])
    _, first_nodes = np.unique(piece, return_index=True)
    return Continuity(np.unique(np.concatenate(lines)), live, anchored, first_nodes[~anchored[first_nodes]])
