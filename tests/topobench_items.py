"""Items and batches in TopoBench's layout, made with TopoNetX."""

import itertools

import networkx as nx
import torch
from toponetx import SimplicialComplex
from torch_geometric.data import Batch, Data

MATRICES = ("incidence", "down_laplacian", "up_laplacian", "adjacency", "coadjacency", "hodge_laplacian")


def _matrix(theirs, name, dim, counts, signed):
    """Where TopoNetX has no such matrix, TopoBench has zeros."""
    try:
        return torch.from_numpy(getattr(theirs, f"{name}_matrix")(dim, signed=signed).toarray()).float().to_sparse()
    except ValueError:
        return torch.zeros(counts[dim - (name == "incidence")], counts[dim]).to_sparse()


def item(nodes=12, chance=0.7, max_dim=3, *, signed=False, seed=0, channels=3):
    cliques = nx.enumerate_all_cliques(nx.gnp_random_graph(nodes, chance, seed))
    theirs = SimplicialComplex(list(itertools.takewhile(lambda clique: len(clique) <= max_dim + 1, cliques)))
    counts = [*theirs.shape, 0, 0, 0][: max_dim + 1]
    dims, generator = range(max_dim + 1), torch.Generator().manual_seed(seed)
    matrices = {f"{name}_{dim}": _matrix(theirs, name, dim, counts, signed) for name in MATRICES for dim in dims}
    features = {f"x_{dim}": torch.randn(counts[dim], channels, generator=generator) for dim in dims}
    return Data(**matrices, **features, x=features["x_0"], shape=counts, y=torch.tensor([seed]))


def scrambled(data, *, signed):
    """The same complex with the simplices above the nodes in another order and, if signed, oriented at random."""
    changes = [torch.eye(data.shape[0])]
    for count in data.shape[1:]:
        flips = torch.randint(2, (count,)) * 2.0 - 1 if signed else 1
        changes.append(torch.eye(count)[torch.randperm(count)] * flips)
    other = data.clone()
    for dim, change in enumerate(changes):
        other[f"x_{dim}"] = change @ data[f"x_{dim}"]
        for name in MATRICES if dim else ():
            of_rows = changes[dim - (name == "incidence")]
            other[f"{name}_{dim}"] = (of_rows @ data[f"{name}_{dim}"].to_dense() @ change.T).to_sparse()
    return other


class _BlockDiagonal(Data):
    def __cat_dim__(self, key, value, *args, **kwargs):
        return (0, 1) if getattr(value, "is_sparse", False) else 0


def collate(items):
    batch = Batch.from_data_list([_BlockDiagonal(**each.to_dict()) for each in items])
    del batch.batch
    batch.cell_statistics = torch.tensor(batch.pop("shape"))
    for dim, counts in enumerate(batch.cell_statistics.T):
        batch[f"batch_{dim}"] = torch.repeat_interleave(counts)
    return batch
