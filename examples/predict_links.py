"""Write the most likely missing links of an edge list, with the file's own node ids.

python examples/predict_links.py edges.csv links.csv --count 100
"""

import argparse
import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

import torchsc
from torchsc import SimplicialComplex

EDGES_PER_STEP, ABSENT_PER_EDGE = 128, 4
WALKS = 200_000
"""Of each length. On a graph of a few thousand edges they reach nearly every pair within three steps."""


def is_absent(K: SimplicialComplex, pairs: Tensor) -> Tensor:
    """Whether each pair is two nodes that no edge joins."""
    low, high = pairs.sort(0).values
    first, second = K.simplices(1).T
    keys, wanted = first * K.shape[0] + second, low * K.shape[0] + high  # The edges are sorted.
    return (keys[torch.searchsorted(keys, wanted).clamp_max(len(keys) - 1)] != wanted) & (low != high)


def fit(model: torch.nn.Module, K: SimplicialComplex, steps: int, rate: float = 0.01) -> Iterator[int]:
    """Train to tell edges from random pairs. No edge needs holding out: the model never sees a pair's own."""
    optimizer = torch.optim.AdamW(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, rate, total_steps=max(steps, 20), pct_start=0.1)
    for step in range(1, steps + 1):
        edges = K.simplices(1)[torch.randint(K.shape[1], (EDGES_PER_STEP,))].T
        others = torch.randint(K.shape[0], (2, ABSENT_PER_EDGE * EDGES_PER_STEP)).to(K.device)
        logits = model.train()(None, K, torch.cat([edges, others[:, is_absent(K, others)]], 1))
        labels = torch.arange(len(logits), device=K.device) < EDGES_PER_STEP
        optimizer.zero_grad()
        torch.nn.functional.binary_cross_entropy_with_logits(logits, labels.float()).backward()
        optimizer.step()
        schedule.step()
        yield step


def candidates(K: SimplicialComplex) -> Tensor:
    """The absent pairs at the ends of random walks of two and three steps. All pairs would be too many."""
    adjacency = K.adjacency(0, layout=torch.sparse_csr)
    ptr, neighbours = adjacency.crow_indices().long(), adjacency.col_indices().long()
    walk = [neighbours[torch.randint(len(neighbours), (WALKS,))]]
    for _ in range(3):
        walk.append(neighbours[ptr[walk[-1]] + torch.randint(2**62, (WALKS,)) % ptr.diff()[walk[-1]]])
    pairs = torch.stack([walk[0].repeat(2), torch.cat(walk[2:])]).sort(0).values.unique(dim=1)
    return pairs[:, is_absent(K, pairs)]


def as_cell(label: int | str) -> int | str:
    """A spreadsheet would run an id such as =1+1. An apostrophe keeps it text, and `torchsc.load` drops that again."""
    is_formula = isinstance(label, str) and label.lstrip("'").startswith(tuple("=+-@\t\r"))
    return f"'{label}" if is_formula else label


def main(path: str, output: str, count: int = 100, steps: int = 600, resistance: bool = True, **reading: Any) -> None:
    if min(count, steps) < 1:
        raise SystemExit("--count and --steps must be at least 1.")
    if not Path(output).parent.is_dir():
        raise SystemExit(f"The folder of {output} does not exist.")
    if Path(output).resolve() == Path(path).resolve():
        raise SystemExit(f"{output} would overwrite the input.")
    torch.manual_seed(0)
    K = torchsc.load(path, 1, **reading)
    if not K.shape[1]:
        raise SystemExit(f"{path} has no edges to learn from.")
    model = torchsc.nn.LinkPredictor(0, 64, resistance=resistance)
    for _ in fit(model, K, steps):
        pass
    pairs = candidates(K)
    with torch.no_grad():
        best = model.eval()(None, K, pairs).topk(min(count, pairs.shape[1]))
    with open(output, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["source", "target", "logit"])
        for (u, v), logit in zip(pairs.T[best.indices].tolist(), best.values.tolist(), strict=True):
            writer.writerow([as_cell(K.node_labels[u]), as_cell(K.node_labels[v]), f"{logit:.3f}"])
    print(f"Wrote the {len(best.values):,} most likely of {pairs.shape[1]:,} candidates to {output}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path")
    parser.add_argument("output")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--steps", type=int, default=600)
    parser.add_argument("--no-resistance", dest="resistance", action="store_false", help="for a graph too large")
    parser.add_argument("--columns", type=lambda text: text.split(","), help="the names of the two columns of nodes")
    parser.add_argument("--weight", help="the name of a column of conductances: larger for a stronger link")
    try:
        main(**vars(parser.parse_args()))
    except (ValueError, OSError) as error:
        hint = "This script takes --columns source,target and --weight NAME, and --no-resistance."
        raise SystemExit(f"{error}\n{hint}" if isinstance(error, ValueError) else str(error)) from None
