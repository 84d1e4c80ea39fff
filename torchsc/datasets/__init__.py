"""Synthetic point clouds, and readers of public tasks from files that you already have. Nothing is downloaded."""

from torchsc.datasets.clouds import noisy_ring, two_clusters
from torchsc.datasets.tasks import GraphTask, NodeTask, load_counts, load_graph_task, load_node_task

__all__ = ["GraphTask", "NodeTask", "load_counts", "load_graph_task", "load_node_task", "noisy_ring", "two_clusters"]
