"""Random graphs with the number of short cycles through each node, in the sizes of Chen et al. (2020)."""

import random
from typing import IO

import numpy as np

GRAPHS = 4000
NODES_AND_DEGREES = ((10, 6), (15, 6), (20, 5), (30, 5))
SHORTEST, LONGEST = 3, 6


def write(_: str, file: IO[bytes]) -> None:
    """Each graph is regular, until it loses as many edges as it has nodes. NetworkX lists its cycles."""
    import networkx

    generator = random.Random(0)
    edges, counts, sizes = [], [], []
    for _ in range(GRAPHS):
        nodes, degree = generator.choice(NODES_AND_DEGREES)
        graph = networkx.random_regular_graph(degree, nodes, generator)
        graph.remove_edges_from(generator.sample(sorted(graph.edges), nodes))
        own = np.zeros((nodes, LONGEST - SHORTEST + 1))
        for cycle in networkx.simple_cycles(graph, LONGEST):
            own[cycle, len(cycle) - SHORTEST] += 1
        edges += graph.edges
        counts.append(own)
        sizes.append([nodes, graph.number_of_edges()])
    np.savez(file, edges=edges, counts=np.concatenate(counts), sizes=sizes)
