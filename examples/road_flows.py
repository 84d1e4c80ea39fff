"""Fill in the net flows of a road network from a few measured roads, by learning through a solve.

python examples/road_flows.py "$(python -m benchmarks.data 'Anaheim roads')"

Traffic is conserved at a junction, but not at a zone, where trips start and end. Small networks read the roads'
attributes and the size of the known flows nearby. They learn how strictly each node conserves traffic, what flow to
expect on each one-way road, and how firmly.
"""

import argparse
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

import torchsc
from torchsc import ops

STEPS, RATE, WEIGHT_DECAY, MASKED_SHARE, CHANNELS = 200, 0.02, 1.0, 0.2, 16
SMOOTHINGS = (0, 2, 4)
"""Further rounds of averaging before each look at the flows nearby."""
ZONE_START, SHIFT_START = 8.0, -6.0
"""The logarithms of a zone's weight and of a shift, before training."""


class Roads(NamedTuple):
    K: torchsc.SimplicialComplex
    flow: Tensor
    one_way: Tensor
    """1 along the edge, -1 against it, and 0 for a road that runs both ways."""
    edge_x: Tensor
    is_zone: Tensor


def load(path: str) -> Roads:
    links = {name: torch.from_numpy(array) for name, array in np.load(path).items()}
    is_zone, volume = links["is_zone"], links["volume"].float()
    sizes = [(links[name].float() + 0.01).log() for name in ("capacity", "length", "free_flow_time")]
    attributes = torch.stack([volume, torch.ones_like(volume), *sizes], 1)
    K, x = torchsc.clique_complex(torch.stack([links["tail"], links["head"]]), len(is_zone), 1, edge_attr=attributes)
    flow, direction = (x[0] - x[1])[:, :2].T
    ends = ops.to_cofaces(torch.stack([is_zone.float(), K.degrees(0).clamp_min(1).log()], 1), K, 0, oriented=False)
    edge_x = torch.cat([x.sum(0)[:, 2:] / x.sum(0)[:, 1:2], direction.sign().abs()[:, None], ends], 1)
    return Roads(K, flow, direction.sign(), (edge_x - edge_x.mean(0)) / edge_x.std(0).clamp_min(0.01), is_zone)


def network(inputs: int, outputs: int) -> torch.nn.Sequential:
    last = torch.nn.Linear(CHANNELS, outputs)
    torch.nn.init.zeros_(last.weight)
    return torch.nn.Sequential(torch.nn.Linear(inputs, CHANNELS), torch.nn.Tanh(), last)


def traffic_nearby(K: torchsc.SimplicialComplex, flow: Tensor, known: Tensor) -> Tensor:
    """For each node, the logarithm of the known flows' mean size, at a few ranges. It is 0 where none is known."""
    sums, looks = ops.to_faces(torch.stack([flow.abs(), known.float()], 1), K, 1, oriented=False), []
    for rounds in SMOOTHINGS:
        for _ in range(rounds):
            sums = 0.65 * (sums + ops.neighbours(sums, K, 0, "up", "mean"))
        looks.append(-(sums + 0.3).log().diff())
    return torch.cat(looks, 1)


class LearnedSolve(torch.nn.Module):
    def __init__(self, roads: Roads) -> None:
        super().__init__()
        self.roads = roads
        K, _, _, edge_x, is_zone = roads
        around = ops.to_faces(edge_x, K, 1, oriented=False, reduce="mean")
        self.node_x = torch.cat([torch.stack([is_zone.float(), K.degrees(0).log1p() - 1.5], 1), around], 1)
        self.edge_x = torch.cat([edge_x, ops.to_cofaces(around, K, 0, oriented=False, reduce="mean")], 1)
        self.of_nodes = network(self.node_x.shape[1] + len(SMOOTHINGS), 1)
        self.of_edges = network(self.edge_x.shape[1] + len(SMOOTHINGS), 2)

    def forward(self, flow: Tensor, known: Tensor) -> Tensor:
        K, _, one_way, _, is_zone = self.roads
        at_nodes = traffic_nearby(K, flow, known)
        at_edges = ops.to_cofaces(at_nodes, K, 0, oriented=False, reduce="mean")
        (leak,) = self.of_nodes(torch.cat([self.node_x, at_nodes], 1)).T
        firmness, expected = self.of_edges(torch.cat([self.edge_x, at_edges], 1)).T
        # A heavy node counts for little in the down-Laplacian, so flow need not be conserved there. Where traffic is
        # high, nodes leak more, and flows are larger and less sure.
        weighted = K.with_weights(0, (leak + ZONE_START * is_zone + at_nodes[:, 1]).exp())
        shift = (firmness + SHIFT_START - at_edges[:, 1]).exp()
        prior = one_way * (expected + at_edges[:, 1]).exp()
        return torchsc.interpolate(flow, known, weighted, 1, "down", shift=shift, prior=prior)


def fit(
    model: torch.nn.Module,
    flow: Tensor,
    known: Tensor,
    steps: int = STEPS,
    rate: float = RATE,
    decay: float = WEIGHT_DECAY,
) -> Tensor:
    """Train to predict some known flows from the others, and return all flows."""
    unit = flow[known].abs().mean()
    flow = torch.where(known, flow / unit, 0)
    optimizer = torch.optim.AdamW(model.parameters(), rate, weight_decay=decay)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        masked = known & (torch.rand(len(flow)) < MASKED_SHARE)
        optimizer.zero_grad()
        (model(flow * ~masked, known & ~masked) - flow)[masked].norm().backward()
        optimizer.step()
        schedule.step()
    return unit * model(flow, known).detach()


def relative_error(predicted: Tensor, flow: Tensor, edges: Tensor) -> float:
    return ((predicted - flow)[edges].norm() / flow[edges].norm()).item()


def main(path: str, share: float = 0.5, steps: int = STEPS) -> float:
    torch.manual_seed(0)
    roads = load(path)
    known = torch.rand(len(roads.flow)) < share
    error = relative_error(fit(LearnedSolve(roads), roads.flow, known, steps), roads.flow, ~known)
    print(f"From {int(known.sum()):,} of {len(known):,} roads, the others have a relative error of {error:.2f}.")
    return error


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path")
    parser.add_argument("--share", type=float, default=0.5, help="of the roads, whose flow is known")
    main(**vars(parser.parse_args()))
