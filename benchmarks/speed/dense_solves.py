"""Solves and scores on the cliques of real graphs, beside the release. And on paths, strips and meshes."""

from collections.abc import Iterator
from functools import partial

import torch

import torchsc
from benchmarks.harness import Row, check, cold, duration, edges_of, faster, in_turns, report_target, rng, timed
from benchmarks.publishing import ROOT
from benchmarks.speed import release
from benchmarks.speed.against_release import NO_SLOWER
from benchmarks.speed.workloads import SOLVES

TARGETS = dict(zip(SOLVES, (10, 50, 50), strict=True))
SHIFTED, UNSHIFTED, DECOMPOSITION = SOLVES
PREDICTED = {("tolokers", UNSHIFTED), ("ogbl-ddi", UNSHIFTED), ("ogbl-ddi", DECOMPOSITION)}
"""The release takes over ten minutes for these."""
THIN_NODES = 30_000
RELEASE = f"commit {release.RELEASE}"


def _agree(ours: torch.Tensor, theirs: torch.Tensor, tolerance: float) -> bool:
    return bool((ours - theirs).norm() <= tolerance * theirs.norm())


def on_cliques(name: str, device: torch.device) -> Iterator[Row]:
    with release.pair(device) as pair:
        for work, target in TARGETS.items():
            ours, result = pair.run(False, "dense_solve", work, name, rounds=1 if name == "ogbl-ddi" else 3)
            if (name, work) in PREDICTED:
                stars = str(ROOT / "torchsc/kernels/stars.py")
                theirs, expected = pair.run(True, "predicted_solve", work, name, stars, rounds=1)
            else:
                theirs, expected = pair.run(True, "dense_solve", work, name, rounds=1)
            check(_agree(result, expected, 1e-3), f"both sides agree on {work}")
            against = f"{RELEASE}, predicted" if (name, work) in PREDICTED else RELEASE
            yield faster(f"{work}, {name}", ours, against, theirs, target)


def scores(device: torch.device) -> Iterator[Row]:
    with release.pair(device) as pair:
        for name, rounds in (("squirrel_filtered", 5), ("tolokers", 1)):
            (ours, result), (theirs, expected) = pair.race("scores", name, rounds=rounds)
            check(_agree(result, expected, 0.05), "the scores agree")
            yield faster(f"`KIDResistance`, {name}", ours, RELEASE, theirs, 2)


def meshes(device: torch.device) -> Iterator[Row]:
    works = {0: "`solve`", 0.001: "`interpolate` from a thousandth", 0.3: "`interpolate` from 30%"}
    with release.pair(device) as pair:
        for name in ("grid 300", "mesh 50000"):
            for share, work in works.items():
                (ours, result), (theirs, expected) = pair.race("mesh_solve", name, share, rounds=5)
                check(_agree(result, expected, 1e-4), f"both sides agree on {work}")
                yield faster(f"{work}, {name}", ours, RELEASE, theirs, NO_SLOWER)


def thin(device: torch.device) -> Iterator[Row]:
    nodes = torch.arange(THIN_NODES, device=device)
    for name, width in (("path", 1), ("strip", 2)):
        K = torchsc.clique_complex(torch.cat([torch.stack([nodes[:-n], nodes[n:]]) for n in range(1, width + 1)], 1))
        b = torch.randn(K.shape[1], generator=rng()).to(device)
        kinds = ("hodge", "up", "down") if K.shape[2] else ("hodge",)
        for kind in kinds:
            solves = [partial(torchsc.solve, b, dim=1, kind=kind, shift=shift) for shift in (0, 1e-3)]
            (ours, _), (shifted, _) = in_turns(*(partial(cold, solve, K, 1) for solve in solves), rounds=5)
            yield faster(f'`solve` with `"{kind}"` on the edges of a {name}', ours, "with a shift", shifted, 1 / 5)
        estimators = torchsc.KIDResistance(dim=1), torchsc.ExactResistance(dim=1)
        (ours, result), (exact, expected) = in_turns(*(partial(cold, each, K, 1) for each in estimators), rounds=5)
        check(_agree(result, expected, 0.05), "the scores agree")
        yield faster(f"`KIDResistance(dim=1)` on a {name}", ours, "`ExactResistance`", exact, 1 / 5)


def eigenvectors(device: torch.device) -> tuple[Row, list[Row]]:
    K = torchsc.clique_complex(edges_of("squirrel_filtered").to(device), implicit=True).to(torch.float64)
    seconds, (values, vectors) = timed(lambda: torchsc.eigenpairs(K, 4, 1, kernel=False, rtol=1e-6))
    residual = float(((torchsc.ops.laplacian(vectors, K, 1, "hodge") - vectors * values).norm(dim=0) / values).max())
    report_target(f"four eigenpairs converge: {residual:.1g}", residual <= 1e-6)
    return ["work", "time"], [["the four lowest nonzero eigenpairs of squirrel_filtered's edges", duration(seconds)]]
