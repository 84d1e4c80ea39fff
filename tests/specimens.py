"""One used object of each public class. It runs on every release, so it asks which classes there are.

To store a new release's pickles, unpack that release in FOLDER and run

    PYTHONPATH=FOLDER python tests/specimens.py tests/stored/pickles-COMMIT.zip
"""

import dataclasses
import inspect
import pickle
import sys
import zipfile

import torch
from torch_geometric.data import Data

import torchsc

ON_NODES = ("NodePredictor", "EdgePredictor", "GraphPredictor", "HSNConv", "TrianglePredictor", "SIN")
ON_ALL_DIMENSIONS = ("SCCNN", "SCCNNConv", "SCN2Conv", "SCCNConv", "SCConv", "SCAConv")
PAIRS = torch.tensor([[0, 1, 2], [1, 5, 7]])


def public_classes():
    modules = [torchsc, *filter(inspect.ismodule, (getattr(torchsc, name) for name in torchsc.__all__))]
    items = {name: getattr(module, name) for module in modules for name in module.__all__}
    return {name: item for name, item in items.items() if inspect.isclass(item)}


def small_complex():
    return torchsc.SimplicialComplex.from_simplices([range(7), range(4, 10), [0, 9]])


def features(K):
    return [torch.arange(3.0 * count).view(count, 3).sin() for count in K.shape]


def report(K):
    estimator = torchsc.KIDResistance()
    estimator(K)
    return estimator.report


def network(kind):
    """A layer or a model, with three channels in."""
    parameters = inspect.signature(kind).parameters
    sizes = [3, 4, 2]
    needed = [p for p in parameters.values() if p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD]
    options = {"sparsifier": torchsc.SparsifyLayer(oversample=2, seed=1)} if "sparsifier" in parameters else {}
    if kind.__name__ == "DirectedEdgePredictor":
        options["edge_channels"] = 3
    return kind(*sizes[: len(needed)], **options)


def make(name, kind):
    K = small_complex()
    labels = torch.arange(10) % 2
    makers = {
        "AddEigenvectors": lambda: kind(2),
        "Batch": lambda: kind.from_list([K, K]),
        "CellComplex": lambda: kind(K.boundary(2)),
        "FormatError": lambda: kind("a message"),
        "GraphTask": lambda: kind([K], labels[:1], labels[:1]),
        "HodgeDecomposition": lambda: torchsc.hodge_decomposition(features(K)[1], K),
        "ImplicitComplex": lambda: torchsc.clique_complex(K.simplices(1).T, implicit=True),
        "NodeTask": lambda: kind(K, features(K)[0], labels, *[labels.bool()[None]] * 3),
        "PairResistance": lambda: kind(K),
        "Report": lambda: report(K),
        "SimplicialComplex": lambda: K,
        "SparseMatrix": lambda: kind.from_torch(K.up_laplacian(1)),
        "SparsifyEdges": lambda: kind(num_samples=20, seed=0),
        "SparsifyLayer": lambda: kind(oversample=2, seed=0),
        "Subcomplex": lambda: K.subcomplex(range(5)),
        "SubcomplexLoader": lambda: kind(K, 5, seed=3),
        "ToleranceWarning": lambda: kind("a message"),
        "use_backend": lambda: kind("auto"),
    }
    if name in makers:
        return makers[name]()
    return network(kind) if kind.__module__.startswith("torchsc.nn") else kind()


def content(item):
    """Plain tensors and lists in place of complexes and named tuples."""
    if isinstance(item, torchsc.CellComplex):
        return [item.boundary(2).to_dense(), item.weights(2)]
    if isinstance(item, torchsc.SimplicialComplex):
        listed = item.materialize() if type(item).__name__ == "ImplicitComplex" else item
        return [[listed.simplices(dim), listed.weights(dim)] for dim in range(item.max_dim + 1)]
    return [content(part) for part in item] if isinstance(item, tuple | list) else item


def output(name, model, K):
    xs = features(K)
    directed = torch.stack([xs[1], xs[1].cos()])
    arguments = {
        "LinkPredictor": (xs[0], K, PAIRS),
        "TriangleConv": (directed, K),
        "DirectedEdgePredictor": (xs[0], K, directed),
        **dict.fromkeys(ON_NODES, (xs[0], K)),
        **dict.fromkeys(ON_ALL_DIMENSIONS, (xs, K)),
    }.get(name, (xs[1], K))
    with torch.no_grad():
        result = model.eval()(*arguments)
        model.train()(*arguments)  # What training caches is then pickled too.
    return content(result)


def use(name, item):
    """Use an object, and return what every release must give for it."""
    K = small_complex()
    repr(item)
    if name == "use_backend":
        with item:
            return []
    if isinstance(item, Exception):
        return list(str(item).encode())
    if name == "Report":
        return [value for value in dataclasses.astuple(item)[:6] if not isinstance(value, str)]
    if name == "SparseMatrix":
        return [item @ features(K)[1], item.matmul(features(K)[1], transpose=True)]
    if name == "SubcomplexLoader":
        return [item.rank, item.num_replicas, *(content(batch) for batch in item)]
    if name == "PairResistance":
        return item(PAIRS)
    if name == "ExactResistance":
        return item(K)
    if name == "KIDResistance":
        return len(item(K))
    if name == "SparsifyLayer":
        return item(K).shape[:2]
    if type(item).__module__ == "torchsc.transforms":
        edges = K.simplices(1).T.long()
        graph = item(Data(num_nodes=10, edge_index=torch.cat([edges, edges.flip(0)], 1)))
        return content(torchsc.interop.from_pyg(graph)) if name == "LiftToComplex" else graph.num_nodes
    return output(name, item, K) if isinstance(item, torch.nn.Module) else content(item)


def pickles():
    """For each public class, a pickle of a used object beside what its next use gives."""
    stored = {}
    for name, kind in public_classes().items():
        torch.manual_seed(0)
        item = make(name, kind)
        use(name, item)
        stored[name] = pickle.dumps(item), pickle.dumps(use(name, item))
    return stored


if __name__ == "__main__":
    with zipfile.ZipFile(sys.argv[1], "x", zipfile.ZIP_DEFLATED) as archive:
        for name, (item, expected) in pickles().items():
            archive.writestr(f"{name}.pickle", item)
            archive.writestr(f"{name}.expected", expected)
