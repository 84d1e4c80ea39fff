"""Readers of the layouts that public learning tasks come in."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

import torchsc
from torchsc.topology import SimplicialComplex, clique_complex
from torchsc.topology.building.tables import MAX_SIMPLICES

# `torchsc.io` is reached through the top level, which imports it on first use: point clouds need not wait for it.


class NodeTask(NamedTuple):
    """One graph with a label on each node.

    Attributes:
        complex: Its clique complex.
        x: Node features [nodes, channels].
        y: Classes [nodes].
        train: Boolean masks [splits, nodes], like `validation` and `test`.

    Examples:
        >>> import torchsc
        >>> torchsc.datasets.NodeTask._fields
        ('complex', 'x', 'y', 'train', 'validation', 'test')
    """

    complex: SimplicialComplex
    x: Tensor
    y: Tensor
    train: Tensor
    validation: Tensor
    test: Tensor


class GraphTask(NamedTuple):
    """Many graphs, with a label each.

    Attributes:
        complexes: Their clique complexes.
        y: Classes [graphs], numbered from 0.
        fold: For each graph, the fold in which it is tested.

    Examples:
        >>> import torchsc
        >>> torchsc.datasets.GraphTask._fields
        ('complexes', 'y', 'fold')
    """

    complexes: list[SimplicialComplex]
    y: Tensor
    fold: Tensor


def _tensors(path: str | os.PathLike[str], *names: str) -> list[Tensor]:
    from torchsc.io.archive import read_arrays

    arrays: dict[str, Any] = read_arrays(Path(path))
    if missing := [name for name in names if name not in arrays]:
        raise torchsc.FormatError(f"{path}: the array {missing[0]} is missing. The archive has {sorted(arrays)}.")
    wanted = [arrays[name] for name in names]
    return [torch.from_numpy(array.astype("int64" if array.dtype.kind in "iu" else array.dtype)) for array in wanted]


def load_node_task(path: str | os.PathLike[str], *, implicit: bool = False) -> NodeTask:
    """Read a `.npz` as in Platonov et al.'s heterophilous graphs.

    It holds `node_features`, `node_labels`, `edges` [edges, 2], `train_masks`, `val_masks` and `test_masks`.

    Args:
        path: The `.npz` file.
        implicit: Make an `ImplicitComplex`, which does not list its triangles.

    Returns:
        The graph's clique complex, with the features, the labels and the splits.

    Examples:
        >>> import torchsc, numpy as np, tempfile
        >>> folder = tempfile.TemporaryDirectory()
        >>> masks = {f"{part}_masks": [[True, False]] for part in ("train", "val", "test")}
        >>> np.savez(f"{folder.name}/t.npz", node_features=[[0.5], [1]], node_labels=[0, 1], edges=[[0, 1]], **masks)
        >>> torchsc.datasets.load_node_task(f"{folder.name}/t.npz").complex.shape
        (2, 1, 0)
        >>> folder.cleanup()
    """
    names = ("node_features", "node_labels", "edges", "train_masks", "val_masks", "test_masks")
    x, y, edges, *masks = _tensors(path, *names)
    if len(x) != len(y) or any(mask.shape[-1] != len(y) for mask in masks):
        raise torchsc.FormatError(f"{path}: the features, labels and masks are for different numbers of nodes.")
    return NodeTask(clique_complex(edges.T, len(y), implicit=implicit), x.float(), y, *(mask.bool() for mask in masks))


def _graphs_of_npz(path: Path) -> tuple[list[tuple[Tensor, int, int]], Tensor]:
    """Each graph as (edges [2, edges], number of nodes, label), and the fold of each."""
    edges, num_edges, num_nodes, labels, fold = _tensors(path, "edge_index", "num_edges", "num_nodes", "labels", "fold")
    if num_edges.sum() != edges.shape[-1] or len({len(each) for each in (num_edges, num_nodes, labels, fold)}) > 1:
        raise torchsc.FormatError(f"{path}: num_edges does not fit edge_index, or the arrays are for different graphs.")
    return list(zip(edges.split(num_edges.tolist(), 1), num_nodes.tolist(), labels.tolist(), strict=True)), fold


def load_graph_task(path: str | os.PathLike[str], *, implicit: bool = False) -> GraphTask:
    """Read many graphs, with a label and a fold each.

    Args:
        path: A `.zip` in GIN's text format, as `fetch` returns for IMDB-BINARY and COLLAB; its nodes' tags are not
            read. Or a `.npz` that holds `edge_index` [2, edges], graph after graph and in each graph's own node
            numbers, and for each graph `num_edges`, `num_nodes`, `labels` and `fold`.
        implicit: Make each graph an `ImplicitComplex`, which does not list its triangles. COLLAB has 623 million.

    Returns:
        The graphs' clique complexes, their classes and their folds.

    Examples:
        >>> import torchsc, numpy as np, tempfile
        >>> folder = tempfile.TemporaryDirectory()
        >>> np.savez(f"{folder.name}/t.npz", edge_index=[[0], [1]], num_edges=[1], num_nodes=[2], labels=[5], fold=[0])
        >>> torchsc.datasets.load_graph_task(f"{folder.name}/t.npz").complexes[0].shape
        (2, 1, 0)
        >>> folder.cleanup()
    """
    from torchsc.datasets.graph_archives import is_graph_archive, read_graph_archive

    read = read_graph_archive if is_graph_archive(Path(path)) else _graphs_of_npz
    graphs, fold = read(Path(path))
    complexes = [clique_complex(edges, num_nodes, implicit=implicit) for edges, num_nodes, _ in graphs]
    labels = torch.tensor([label for _, _, label in graphs], device="cpu")
    return GraphTask(complexes, labels.unique(return_inverse=True)[1], torch.as_tensor(fold, device="cpu"))


def load_counts(
    path: str | os.PathLike[str],
    max_size: int | None = None,
    *,
    implicit: bool = False,
    max_simplices: int = MAX_SIMPLICES,
) -> tuple[SimplicialComplex, Tensor]:
    """From a file of hyperedges, the clique complex of the co-occurrence graph, and how often each edge occurs.

    Args:
        path: A file or a folder of hyperedges, in any format that `load` reads.
        max_size: Drop hyperedges with more distinct nodes than this.
        implicit: Make an `ImplicitComplex`, which does not list its triangles.
        max_simplices: Refuse to make more simplices than this.

    Returns:
        The complex, and the counts as a tensor [edges].

    Examples:
        >>> import torchsc, tempfile, pathlib
        >>> folder = tempfile.TemporaryDirectory()
        >>> path = pathlib.Path(folder.name, "meetings.txt")
        >>> size = path.write_text("1 2 3\\n1 2\\n")
        >>> torchsc.datasets.load_counts(path)[1]
        tensor([2., 1., 1.])
        >>> folder.cleanup()
    """
    graph = torchsc.load(path, max_dim=1, max_size=max_size, count_rows=True, max_simplices=max_simplices)
    K = clique_complex(graph.simplices(1).T, graph.shape[0], implicit=implicit, max_simplices=max_simplices)
    return K, graph.weights(1)
