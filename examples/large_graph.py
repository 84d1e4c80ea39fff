"""Classify the nodes of a generated graph of Reddit's size, in node batches.

python examples/large_graph.py [--nodes 233000] [--edges 57000000]
torchrun --nproc-per-node 2 --master-addr 127.0.0.1 examples/large_graph.py

The triangles are never listed, and only the edges of one node batch carry features. A node batch keeps the
degrees of the whole graph, which each rank holds.
"""

import argparse
import datetime
import itertools
import os
import time

import numpy as np
import torch
import torch.distributed as dist
from torch import Tensor

import torchsc
import torchsc.nn  # Under torchrun this loads torch's compiler. Loaded later, that would keep the group alive.

CLASSES, CHANNELS = 8, 16
COMMUNITY_DENSITY, INSIDE_SHARE = 0.45, 0.9


def make_graph(num_nodes: int, num_edges: int) -> tuple[torchsc.SimplicialComplex, Tensor, Tensor]:
    """Dense communities, each of one class, and a tenth of the edges at random. A node's own features say little."""
    rng = np.random.default_rng(0)
    size = round(2 * INSIDE_SHARE * num_edges / num_nodes / COMMUNITY_DENSITY) + 1
    parts = [rng.integers(num_nodes, size=(2, round((1 - INSIDE_SHARE) * num_edges)), dtype=np.int32)]
    for first in range(0, num_nodes, size):
        joined = rng.random((min(size, num_nodes - first),) * 2, dtype=np.float32) < COMMUNITY_DENSITY
        parts.append(np.array(np.triu(joined, 1).nonzero(), dtype=np.int32) + first)
    edges = np.concatenate(parts, 1)
    del parts
    y = torch.arange(num_nodes) // size % CLASSES
    x = torch.eye(CLASSES, CHANNELS)[y] + 2 * torch.randn(
        num_nodes, CHANNELS, generator=torch.Generator().manual_seed(0)
    )
    return torchsc.clique_complex(edges, num_nodes, implicit=True), x, y


def train(num_nodes: int, num_edges: int, batch_size: int, steps: int, rank: int, device: torch.device) -> float:
    start = time.perf_counter()
    K, x, y = make_graph(num_nodes, num_edges)
    if rank == 0:
        print("{:,} nodes, {:,} edges and {:,} triangles".format(*K.shape), f"in {time.perf_counter() - start:.0f} s")
    torch.manual_seed(0)
    model = torchsc.nn.NodePredictor(CHANNELS, 32, CLASSES, edge_hidden_channels=8).to(device)
    trained = torch.nn.parallel.DistributedDataParallel(model) if dist.is_initialized() else model
    optimizer = torch.optim.Adam(model.parameters(), 0.01)
    loader = torchsc.SubcomplexLoader(K, batch_size, seed=0, drop_last=True)  # Each rank gets batches of its own.
    if not len(loader):
        raise SystemExit("The nodes do not fill one batch on each rank. Lower --batch-size.")
    batches = itertools.chain.from_iterable(itertools.repeat(loader))
    held_out = torch.arange(num_nodes) % 5 == 0

    def predict(module: torch.nn.Module, wanted: Tensor) -> tuple[Tensor, Tensor]:
        """The logits and the classes of the wanted nodes in the next batch."""
        S = next(batches)
        features, classes, wanted = (S.select(values, 0).to(device) for values in (x, y, wanted))
        return module(features, S.to(device))[wanted], classes[wanted]

    start = time.perf_counter()
    for _ in range(steps):
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(*predict(trained, ~held_out)).backward()
        optimizer.step()
    seconds = (time.perf_counter() - start) / steps
    with torch.no_grad():
        logits, classes = predict(model.eval(), held_out)
    accuracy = (logits.argmax(1) == classes).float().mean().item()
    checksum = sum(parameter.sum().item() for parameter in model.parameters())
    print(f"rank {rank}: {seconds:.2f} s a step; held-out accuracy {accuracy:.3f}; parameters sum to {checksum:.5f}")
    return accuracy


def main(nodes: int = 233_000, edges: int = 57_000_000, batch_size: int = 12_000, steps: int = 60) -> float:
    device = torch.device(f"cuda:{os.environ.get('LOCAL_RANK', 0)}" if torch.cuda.is_available() else "cpu")
    if "RANK" not in os.environ:
        return train(nodes, edges, batch_size, steps, 0, device)
    dist.init_process_group("nccl" if device.type == "cuda" else "gloo", timeout=datetime.timedelta(seconds=600))
    accuracy = train(nodes, edges, batch_size, steps, dist.get_rank(), device)
    dist.destroy_process_group()
    return accuracy


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("--nodes", "--edges", "--batch-size", "--steps"):
        parser.add_argument(name, type=int, default=argparse.SUPPRESS)
    main(**vars(parser.parse_args()))
