"""What calls ask of a device: launches, waits, uploads and memory. The tests' imitated device serves too."""

import os
import sys
from collections.abc import Iterator

import torch
from torch_geometric.nn import GCN

import torchsc
from benchmarks.harness import Row, Table, report_target, rips
from benchmarks.launches import Counts, count
from benchmarks.publishing import ROOT
from benchmarks.speed.device_work import CHANNELS, features, redraw, scores, small_complexes, step, training

GPU_WORKING_BYTES = 10 * 2**30
"""What torchsc allows itself on a GPU of 80 GB."""
BATCH_SIZES = (64, 512, 2048)


def _row(name: str, counts: Counts) -> Row:
    return [name, *(f"{each.total():,}" for each in (counts.launches, counts.waits, counts.uploaded_bytes))]


def _steps(device: torch.device) -> Iterator[Row]:
    K = rips(100, 3.0).to(device)
    for name in ("SCNN", "SCCNN", "NodePredictor", "TrianglePredictor"):
        counts = count(step(name, K))
        report_target(f"{name} neither waits nor uploads", not +counts.waits and not +counts.uploaded_bytes)
        yield _row(f"a step of `{name}`", counts)
    edges = K.simplices(1).T
    edges, x = torch.cat([edges, edges.flip(0)], 1), features(K.shape[0], device)
    gcn = GCN(CHANNELS, CHANNELS, 2, cached=True).to(device)
    yield _row("a step of PyG's `GCN(cached=True)`, for comparison", count(training(gcn, lambda: gcn(x, edges))))


def _redraws(device: torch.device) -> Iterator[Row]:
    small, large = (rips(points, 3.0).to(device) for points in (50, 100))
    fewer, counts = count(redraw(small)), count(redraw(large))
    report_target(f"a redraw waits at most 3 times: {counts.waits.total()}", counts.waits.total() <= 3)
    report_target("its uploads do not grow", counts.uploaded_bytes.total() <= fewer.uploaded_bytes.total())
    yield _row("a redraw", counts)
    yield _row("a step of `SCNN`, with a redraw", count(step("SCNN", large, redraws=True)))


def _implicit(device: torch.device) -> Iterator[Row]:
    clouds = map(torchsc.datasets.two_clusters, (564, 900))
    small, large = (torchsc.rips_complex(points, 2.0, implicit=True).to(device) for points in clouds)
    fewer, counts = (count(step("NodePredictor", K, redraws=True)) for K in (small, large))
    launches, waits = counts.launches.total(), counts.waits.total()
    report_target(f"an implicit step in 300 launches and 4 waits: {launches}, {waits}", launches <= 300 and waits <= 4)
    report_target("no more than on a smaller one", launches <= fewer.launches.total() and waits <= fewer.waits.total())
    yield _row("a step of `NodePredictor`, with a redraw of implicit triangles", counts)
    model = torchsc.nn.NodePredictor(CHANNELS, CHANNELS, CHANNELS).to(device).eval()
    x = features(large.shape[0], device)
    counts = count(torch.no_grad()(lambda: model(x, large)))
    launches, waits = counts.launches.total(), counts.waits.total()
    report_target(f"eval mode in 1,000 and 10: {launches}, {waits}", launches <= 1000 and waits <= 10)
    yield _row(f"its eval mode, on {large.shape[2] / 1e6:.0f} million implicit triangles", counts)


def _batches(device: torch.device) -> Iterator[Row]:
    batches = {size: small_complexes(size).to(device) for size in BATCH_SIZES}
    counted = {size: count(scores(batch)) for size, batch in batches.items()}
    launches = [counts.launches.total() for counts in counted.values()]
    waits = [counts.waits.total() for counts in counted.values()]
    report_target(f"a batch in 1,400 and 20: {launches}, {waits}", max(launches) <= 1400 and max(waits) <= 20)
    report_target("no more for more complexes", max(launches) == launches[0] and max(waits) == waits[0])
    for size, counts in counted.items():
        yield _row(f"`KIDResistance`, a batch of {size:,} complexes", counts)
    yield _row("the same, on a new batch of 512", count(scores(batches[512], is_first=True)))


def _large(device: torch.device) -> Iterator[Row]:
    K = rips(400, 3.0).to(device)
    counts, first = count(scores(K)), count(scores(K, is_first=True))
    peak, first_peak = (each.peak_bytes / K.shape[2] for each in (counts, first))
    report_target(f"under 200 bytes a triangle: {peak:.0f}, and on a new complex {first_peak:.0f}", peak < 200)
    report_target("no sort of what is in order", not counts.sorted_in_order and not first.sorted_in_order)
    yield _row(f"`KIDResistance`, {K.shape[2] / 1e6:.1f} million triangles; {peak:.0f} bytes each at the peak", counts)


def _table(device: torch.device) -> Table:
    rows = [row for measure in (_steps, _redraws, _implicit, _batches, _large) for row in measure(device)]
    return ["warm call", "operations", "waits", "bytes uploaded"], rows


def table(device: torch.device) -> Table:
    if device.type != "cpu":
        return _table(device)
    os.environ["STRICT_FLOAT64"] = "yes"
    sys.path.append(str(ROOT / "tests" / "devices"))
    from strict import DEVICE, Constructors

    # The imitated device has no CSR. `embedding_bag` stands in for it: that too is one operation, with no temporaries.
    with Constructors(), torchsc.use_backend("bag", working_bytes=GPU_WORKING_BYTES):
        return _table(DEVICE)
