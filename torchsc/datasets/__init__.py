"""Public data sets, readers of learning tasks, and synthetic point clouds. Only `fetch` uses the network."""

from torchsc.datasets.clouds import noisy_ring, two_clusters
from torchsc.datasets.public import fetch
from torchsc.datasets.tasks import GraphTask, NodeTask, load_counts, load_graph_task, load_node_task

__all__ = [
    "GraphTask",
    "NodeTask",
    "fetch",
    "load_counts",
    "load_graph_task",
    "load_node_task",
    "noisy_ring",
    "two_clusters",
]
