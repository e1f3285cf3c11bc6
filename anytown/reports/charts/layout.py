"""Where each node goes on the map."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra, laplacian
from scipy.sparse.linalg import spsolve

from networks.network import Network
from networks.profile import Array, Mask

_PAIRS = 250_000  # of a node and a pivot; a small network has all its nodes as pivots
_ROUNDS = 40
_FAR = 20  # times the extent of all other nodes


@dataclass(frozen=True, eq=False)
class Layout:
    places: dict[str, Array]
    guessed: frozenset[str]  # nodes whose place is not the INP's


def lay_out(network: Network) -> Layout:
    """At the INP's coordinates. A few nodes without any go between their neighbours; else all is laid out anew."""
    names = [node.name for nodes in (network.junctions, network.reservoirs, network.tanks) for node in nodes]
    index = {name: at for at, name in enumerate(names)}
    ends = [(link.start, link.end) for link in network.links] + [(p.suction, p.discharge) for p in network.pumps]
    first, second = np.array([(index[a], index[b]) for a, b in ends], dtype=int).reshape(-1, 2).T
    links = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(len(names), len(names)))
    graph = ((links + links.T) > 0).astype(float)
    points = np.array([network.coordinates.get(name, (np.nan, np.nan)) for name in names], dtype=float)
    known = _placed(points)
    if 2 * known.sum() <= len(names):
        points, known = _by_distances(graph), np.zeros_like(known)
    elif not known.all():
        points[~known] = _between(graph, points, known)
    guessed = frozenset(name for name, given in zip(names, known, strict=True) if not given)
    return Layout(dict(zip(names, points, strict=True)), guessed)


def _placed(points: Array) -> Mask:
    """Programs write (0, 0) for a node that has no place, which would shrink a map in a national grid to a dot."""
    known = np.asarray(np.isfinite(points).all(axis=1))
    others = known & points.any(axis=1)
    if others.sum() > 1 and np.abs(points[others]).max() > _FAR * np.ptp(points[others], axis=0).max():
        known = others
    return known if known.any() and np.ptp(points[known], axis=0).any() else np.zeros_like(known)


def _between(graph: sparse.csr_array, points: Array, known: Mask) -> Array:
    """Each at the mean of its neighbours. The faint pull to the centre places those with no link to a known node."""
    rows, centre = sparse.csr_array(laplacian(graph))[~known], points[known].mean(axis=0)
    matrix = rows[:, ~known] + 1e-9 * sparse.eye_array(rows.shape[0])
    return np.asarray(spsolve(matrix.tocsc(), -rows[:, known] @ (points[known] - centre)).reshape(-1, 2) + centre)


def _by_distances(graph: sparse.csr_array) -> Array:
    """So that distances on the page follow those in links: scaling to far-apart pivots, then stress majorisation."""
    size = graph.shape[0]
    pivots, rows, nearest = [0], [], np.full(size, np.inf)
    for _ in range(min(size, max(_PAIRS // size, 10), 200)):
        rows.append(dijkstra(graph, indices=pivots[-1], unweighted=True))
        nearest = np.minimum(nearest, rows[-1])
        pivots.append(int(nearest.argmax()))
    hops = np.transpose(rows)
    if connected_components(graph)[0] > 1:
        hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = hops**2 - (hops**2).mean(axis=0)
    left, weights, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    points = (left[:, :2] * np.sqrt(weights[:2])) @ np.array([1, 1j])[: len(weights)]
    points *= hops.max() / (np.ptp(points.real) or 1)
    points += 0.1 * np.exp(2.4j * np.arange(size))  # parts twins, such as two dead ends at one junction

    node, pivot = np.nonzero(hops > 1)
    near, neighbour = graph.nonzero()
    lengths = np.append(hops[node, pivot], np.ones(len(near)))
    node, other = np.append(node, near), np.append(np.array(pivots)[pivot], neighbour)
    pull = lengths**-2.0 * np.where(lengths > 1, np.minimum(lengths, size / len(rows)), 1)  # a pivot stands for many
    mean = sparse.csr_array((pull / np.bincount(node, pull)[node], (node, np.arange(len(node)))), (size, len(node)))
    for _ in range(_ROUNDS):
        apart = points[node] - points[other]
        points += 0.9 * (mean @ (apart * (lengths / np.maximum(np.abs(apart), 1e-9) - 1)))
    return np.column_stack([points.real, points.imag])
