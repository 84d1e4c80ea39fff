"""An untrained `SIN` on families of strongly regular graphs, beside the exact bound of its test."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

import torchsc
from benchmarks.data import data
from benchmarks.harness import Table, check, report_target
from benchmarks.quality.tasks.store import Jobs, Run
from benchmarks.quality.whole_graphs.refinement import stable_colours

FAMILIES = {
    "sr16622": "16, 6, 2, 2",
    "sr251256": "25, 12, 5, 6",
    "sr261034": "26, 10, 3, 4",
    "sr281264": "28, 12, 6, 4",
    "sr291467": "29, 14, 6, 7",
    "sr351668": "35, 16, 6, 8",
    "sr351899": "35, 18, 9, 9",
    "sr361446": "36, 14, 4, 6",
    "sr401224": "40, 12, 2, 4",
}
SEEDS = 3
MAX_DIM = 3
CHANNELS, LAYERS = 16, 12
BATCH_SIZE = 16
SAME = 1e-12
"""Outputs that differ by less than this share of their size count as equal. Renumbering a graph moves its by 1e-15."""


def _lift(edges: Tensor, num_nodes: int) -> torchsc.SimplicialComplex:
    return torchsc.clique_complex(edges, num_nodes, MAX_DIM)


@torch.no_grad()
def _outputs(model: torch.nn.Module, complexes: list[torchsc.SimplicialComplex]) -> Tensor:
    batches = (complexes[start : start + BATCH_SIZE] for start in range(0, len(complexes), BATCH_SIZE))
    return torch.cat([model(None, torchsc.Batch.from_list(batch)) for batch in batches])


def run(family: str) -> Run:
    import networkx

    graphs = networkx.read_graph6(data("strongly regular") / f"{family}.g6")
    size = len(graphs[0])
    edges = [torch.tensor(list(graph.edges)).T for graph in graphs]
    complexes = [_lift(own, size) for own in edges]
    colours = stable_colours(complexes)
    first, second = np.triu_indices(len(graphs), 1)
    alike = torch.from_numpy(colours[first] == colours[second])
    missed = []
    for seed in range(SEEDS):
        torch.manual_seed(seed)
        model = torchsc.nn.SIN(0, CHANNELS, CHANNELS, MAX_DIM, num_layers=LAYERS).double().eval()
        outputs = _outputs(model, complexes)
        same = torch.pdist(outputs) < SAME * outputs[0].norm()
        renumbered = _outputs(model, [_lift(torch.randperm(size)[edges[0]], size)])
        check((renumbered - outputs[0]).norm() < SAME * outputs[0].norm(), "a renumbered graph gives the same output")
        check(same[alike].all(), "the model tells no more graphs apart than its test")
        missed.append(int(same.sum()))
    return {"graphs": len(graphs), "pairs": len(alike), "bound": int(alike.sum()), "missed": missed}


def jobs(device: torch.device) -> Jobs:
    """These run on the CPU."""
    return {f"strongly_regular/{family}": partial(run, family) for family in FAMILIES}


def table(runs: list[Run]) -> Table:
    rows = []
    for name, own in zip(FAMILIES.values(), runs, strict=True):
        report_target(f"SIN reaches its bound on SR({name})", max(own["missed"]) == own["bound"])
        missed = " to ".join(f"{count:,}" for count in sorted({min(own["missed"]), max(own["missed"])}))
        rows.append([f"SR({name})", f"{own['pairs']:,}", missed, f"{own['bound']:,}"])
    return ["family", "pairs of graphs", "that `SIN` confuses", "that its test confuses"], rows
