"""Peak memory and time at scale. Each measurement has a process of its own, whose peak resident size is read."""

import datetime
import tempfile
from typing import Any

import torch
import torch.distributed as dist

import torchsc
from benchmarks.harness import (
    Row,
    apart,
    check,
    duration,
    peak,
    report_target,
    rips,
    rms,
    rng,
    solved_resistance,
    timed,
)
from benchmarks.speed.workloads import epoch_of


def _backward(device: torch.device, degree: int) -> Row:
    K = rips(400, 1.5).to(device)
    weights = K.weights(2).requires_grad_()
    torch.autograd.grad(torchsc.KIDResistance(num_moments=2, num_probes=32)(K).sum(), weights)  # Compiles.
    before = peak(device, reset=True)
    scores = torchsc.KIDResistance(num_moments=degree, num_probes=32).leverage(K, rng())
    seconds, _ = timed(scores.square().sum().backward)
    check(abs(weights.grad.sum()) < 1e-3 * weights.grad.abs().sum(), "scaling all weights changes no leverage")
    return [degree, duration(seconds), f"{(peak(device) - before) / 1e6:.0f} MB"]


def backward(device: torch.device) -> tuple[Row, list[Row]]:
    return ["degree", "backward pass", "added peak memory"], [apart(_backward, (device, d))[0] for d in (8, 128)]


def _pipeline(device: torch.device, num_points: int) -> dict[str, Any]:
    def run(num_points: int) -> tuple[list[float], Any, Any, Any]:
        build, K = timed(lambda: rips(num_points, 2.0).to(device))
        score, scores = timed(lambda: torchsc.KIDResistance().leverage(K, rng()))
        draw, S = timed(lambda: torchsc.sparsify(K, scores=scores, generator=rng()))
        return [build, score, draw, timed(epoch_of(torchsc.nn.SCNN(32, 32, 32).to(device), S))[0]], K, scores, S

    run(500)  # Imports and compiling would flatter the larger size.
    before = peak(device, reset=True)
    times, K, scores, S = run(num_points)
    result = {"triangles": K.shape[2], "times": times, "peak": peak(device), "added": peak(device) - before}
    rows = torch.randperm(K.shape[2], generator=rng())[:32].sort().values
    result["error"] = rms(scores[rows], solved_resistance(K, 2, rows))
    check(result["error"] <= 0.05, "the scores are within 5% of solved ones")
    for sample in (
        S,
        *(torchsc.sparsify(K, scores=scores, method=m, generator=rng()) for m in ("independent", "multinomial")),
    ):
        # Unbiased weights sum to the number of triangles in every stretch of the list.
        stretch, weights = sample.parent_index * 20 // K.shape[2], sample.weights(2).double()
        deviations = (torch.bincount(stretch, weights, 20) - K.shape[2] / 20).abs()
        check(
            (deviations <= 5 * torch.bincount(stretch, weights.square(), 20).sqrt()).all(),
            "the draws are at the right rate",
        )
    return result


def scale(device: torch.device) -> tuple[Row, list[Row]]:
    runs = [apart(_pipeline, (device, num_points))[0] for num_points in (560, 1200)]
    times, sizes = (
        [value(run) / run["triangles"] for run in runs] for value in (lambda r: sum(r["times"]), lambda r: r["added"])
    )
    report_target("26 million triangles in 5 GB", runs[1]["peak"] <= 5e9)
    report_target(f"time a triangle grows at most 1.5x: {times[1] / times[0]:.2f}", times[1] <= 1.5 * times[0])
    report_target(f"memory a triangle grows at most 1.5x: {sizes[1] / sizes[0]:.2f}", sizes[1] <= 1.5 * sizes[0])
    rows = [[f"{run['triangles']:,}", *map(duration, run["times"]), f"{run['peak'] / 1e9:.1f} GB"] for run in runs]
    return ["triangles", "build", "score", "`sparsify`", "a training step", "peak memory"], rows


def _rank(device: torch.device, store: str, rank: int, size: int) -> Row:
    device = torch.device("cuda", rank) if device.type == "cuda" else device
    torch.set_num_threads(1)
    dist.init_process_group(
        "nccl" if device.type == "cuda" else "gloo", f"file://{store}", datetime.timedelta(minutes=2), size, rank
    )
    share = torchsc.distributed.clique_share(rips(1200, 2.0, 1)).to(device)
    sent, all_reduce = [], dist.all_reduce
    dist.all_reduce = lambda tensor, *rest: sent.append(tensor.nbytes) or all_reduce(tensor, *rest)
    seconds, scores = timed(lambda: torchsc.distributed.leverage(share, generator=rng()))
    dist.all_reduce = all_reduce
    S = torchsc.distributed.gather(torchsc.distributed.sparsify(share, scores=scores, generator=rng()))
    check(abs(S.shape[2] / (4 * (S.shape[1] - S.shape[0])) - 1) < 0.02, "the sample has four times the rank")
    dist.destroy_process_group()
    return [
        f"{rank} of {size}",
        f"{share.shape[2]:,}",
        duration(seconds),
        f"{peak(device) / 1e9:.2f} GB",
        f"{sum(sent) / share.shape[1]:.0f}",
    ]


def ranks(device: torch.device) -> tuple[Row, list[Row]]:
    rows = []
    for size in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            rows += apart(_rank, *[(device, f"{folder}/store", rank, size) for rank in range(size)])
    return ["rank", "triangles held", "scoring, one thread", "peak memory", "bytes all-reduced an edge"], rows
