"""Two kinds of complex that the estimator treats apart: the cliques of a dense graph, and long thin graphs."""

import numpy as np
from torch import Tensor

from torchsc import kernels
from torchsc.boundary import Boundary, ListedBoundary
from torchsc.boundary.implicit import ImplicitTriangles
from torchsc.kernels.choice import LARGE_COST
from torchsc.linalg.products.backends import working_bytes
from torchsc.linalg.solvers.factor import TooLarge
from torchsc.resistance.pairs import as_leverage, resistance_of_edges
from torchsc.topology import SimplicialComplex
from torchsc.topology.base import Complex, table_of

MANY_TRIANGLES, TRIANGLES_PER_EDGE = 2**20, 16
"""The least triangles, in all and for each edge, for which stars are built. With fewer, their quicker products would
not repay that."""
LEAST_DEPTH = 256
"""The fewest steps across a graph that is scored exactly. A shallower one is estimated soon enough."""
THINNESS = 16
"""The least depth squared, over the nodes, of a thin graph. A square grid has up to 4, and a path far more."""
MOST_EDGES_PER_NODE = 16
"""The densest graph whose depth is measured. That spares all denser ones the search."""
SECONDS_PER_DEPTH = 2e-8
"""The estimator's time for each edge and each step of depth. Its degree and its solve both grow with the depth."""


def as_cliques(K: Complex, boundary: ListedBoundary) -> Boundary | None:
    """The same triangles, in a form with quicker products, if they are all cliques of a dense graph and weigh alike."""
    is_large = boundary.size >= max(MANY_TRIANGLES, TRIANGLES_PER_EDGE * boundary.faces.total)
    if not (is_large and isinstance(K, SimplicialComplex) and boundary.width == 3 and boundary.faces.count == 1):
        return None
    if not kernels.should_compile(boundary.device, LARGE_COST):
        return None
    lightest, heaviest = boundary.weights.detach().aminmax()
    if lightest != heaviest:
        return None
    cliques = ImplicitTriangles(table_of(K, 1), None)
    if cliques.simplices.total != boundary.size:
        return None
    return cliques.for_many_products(working_bytes(boundary.device))


def _depth(ends: np.ndarray, num_nodes: int) -> int:
    """The most steps from the first node of a component to another of its nodes."""
    import scipy.sparse
    from scipy.sparse import csgraph

    graph = scipy.sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (num_nodes, num_nodes))
    _, firsts = np.unique(csgraph.connected_components(graph, directed=False)[1], return_index=True)
    return int(csgraph.dijkstra(graph, directed=False, indices=firsts, unweighted=True, min_only=True).max())


def exact_if_thin(K: Complex) -> Tensor | None:
    """The exact leverage of the edges, if the graph is long and thin, and a factor is the quicker.

    A polynomial needs a degree of about the graph's length, while such a factor has hardly more entries than the graph.
    """
    if not isinstance(K, SimplicialComplex):
        return None
    nodes, edges = K.num_simplices(0), K.num_simplices(1)
    if edges < LEAST_DEPTH or edges > MOST_EDGES_PER_NODE * nodes:
        return None
    largest = int(K.ptr(0).diff().max())
    if largest <= LEAST_DEPTH:  # No complex has the nodes for that depth.
        return None
    table = table_of(K, 1)
    depth = table.shared("depth", lambda: _depth(table.table.T.cpu().numpy(), nodes))
    if depth < LEAST_DEPTH or depth**2 < THINNESS * largest:
        return None
    try:
        return as_leverage(resistance_of_edges(K, max_seconds=SECONDS_PER_DEPTH * depth * edges), K.weights(1))
    except TooLarge:
        return None
