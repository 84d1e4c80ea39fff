"""Training for a fixed time, so that every model gets as much of the machine."""

import itertools
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch

from benchmarks.quality.whole_graphs.muon import Muon

WARM_UP_SHARE = 0.05
TEST_BATCH_SIZE = 250
CALIBRATION_BATCHES = 50
"""After training, the statistics of the batch norms are taken anew from this many batches."""
ADAM_SHARE = 0.3
"""Beside Muon, Adam takes the inputs, outputs, biases and norms, at this share of the rate."""
LEAST_HIDDEN = 8
"""A matrix with a shorter side is an input or an output."""


class Settings(NamedTuple):
    rate: float
    batch_size: int
    muon: bool = True


def _rate_factor(progress: float) -> float:
    """From 0 up to 1 in the warm-up, and back to 0 in a straight line."""
    return min(progress / WARM_UP_SHARE, (1 - progress) / (1 - WARM_UP_SHARE))


def _optimizers(model: torch.nn.Module, settings: Settings) -> list[torch.optim.Optimizer]:
    if not settings.muon:
        return [torch.optim.Adam(model.parameters(), settings.rate, fused=True)]
    matrices, others = [], []
    for name, parameter in model.named_parameters():
        is_hidden_matrix = parameter.ndim == 2 and min(parameter.shape) >= LEAST_HIDDEN and "input" not in name
        (matrices if is_hidden_matrix else others).append(parameter)
    return [Muon(matrices, settings.rate), torch.optim.Adam(others, ADAM_SHARE * settings.rate, fused=True)]


def fit(model: torch.nn.Module, graphs: Sequence[Any], settings: Settings, seconds: float) -> float:
    """Lower the mean absolute error of `model(batch)`, for some processor time. Return the epochs that were done."""
    from torch_geometric.loader import DataLoader

    loader = DataLoader(graphs, settings.batch_size, shuffle=True, drop_last=True)
    batches = itertools.chain.from_iterable(itertools.repeat(loader))
    optimizers = _optimizers(model, settings)
    start = time.process_time()
    steps = 0
    while (progress := (time.process_time() - start) / seconds) < 1:
        batch = next(batches)
        model.zero_grad()
        torch.nn.functional.l1_loss(model(batch), batch.y).backward()
        for optimizer in optimizers:
            optimizer.param_groups[0]["lr"] = optimizer.defaults["lr"] * _rate_factor(progress)
            optimizer.step()
        steps += 1
    torch.optim.swa_utils.update_bn(itertools.islice(loader, CALIBRATION_BATCHES), model)
    return steps / len(loader)


@torch.no_grad()
def errors(model: torch.nn.Module, graphs: Sequence[Any]) -> list[float]:
    """The mean absolute error of each output."""
    from torch_geometric.loader import DataLoader

    model.eval()
    misses = [model(batch) - batch.y for batch in DataLoader(graphs, TEST_BATCH_SIZE)]
    return torch.cat(misses).abs().mean(0).tolist()
