"""The samplers' errors at equal size, and the search for eps."""

import statistics

import torch

import torchsc
from benchmarks.data import data
from benchmarks.harness import Row, edges_of, report_target, rips, rng
from torchsc import SimplicialComplex, SparsifyLayer

SEEDS = range(5)


def scored(K: SimplicialComplex) -> SimplicialComplex:
    return K.with_scores(2, torchsc.KIDResistance().leverage(K, rng()))


def errors(device: torch.device) -> tuple[Row, list[Row]]:
    complexes = {f"rips({n}, {t})": rips(n, t) for n, t in ((125, 2.5),)}
    complexes["NDC-classes, groups up to 25"] = torchsc.load(data("NDC-classes"), max_size=25)
    methods = ("balanced", "independent", "multinomial", "uniform", "k-neighbours")
    rows: list[Row] = []
    for name, K in complexes.items():
        K = scored(K.to(device))
        draws = [[torchsc.sparsify(K, method=m, generator=rng(s)) for s in SEEDS] for m in methods]
        for measure in (torchsc.spectral_error, torchsc.spectral_distance):
            means = [statistics.mean(measure(K, S) for S in samples) for samples in draws]
            rows.append([name, f"`{measure.__name__}`", *(f"{mean:.2f}" for mean in means)])
    return ["complex", "measure", *methods], rows


def eps(device: torch.device) -> tuple[Row, list[Row]]:
    rows: list[Row] = []
    for size in ((80, 2.5), (125, 2.5)):
        K = scored(rips(*size).to(device))
        runs = [torchsc.sparsify(K, eps=0.5, generator=rng(s)) for s in SEEDS]
        least = min(S.shape[2] for S in runs) // 2
        while all(
            torchsc.spectral_error(K, torchsc.sparsify(K, num_samples=least, generator=rng(s))) > 0.5 for s in range(3)
        ):
            least = round(least * 1.1)
        most, worst = max(S.shape[2] for S in runs), max(S.measured_error for S in runs)
        rows.append(
            [
                f"rips{size}",
                f"{K.shape[2]:,}",
                f"{most:,}",
                f"{worst:.3f}",
                f"{least:,}",
                f"{most / least:.2f}",
            ]
        )
    return ["complex", "triangles", "most kept", "worst error", "least sufficient fixed budget", "ratio"], rows


def implicit_errors(device: torch.device) -> tuple[Row, list[Row]]:
    graphs = {name: edges_of(name) for name in ("rips(125, 2.5)", "rips(200, 2.5)")}
    graphs["cliques of email-Enron"] = torchsc.load(data("email-Enron"), 1).simplices(1).T
    graphs["cliques of NDC-classes"] = torchsc.load(data("NDC-classes"), 1).simplices(1).T
    rows: list[Row] = []
    for name, edges in graphs.items():
        K = torchsc.clique_complex(edges.to(device), implicit=True)
        listed, runs = K.materialize(), []
        listed = listed.with_scores(2, torchsc.KIDResistance().leverage(listed, rng()))
        for seed in range(5):
            samples = []
            for S, method in (
                (SparsifyLayer(seed=seed)(K), "independent"),
                (torchsc.sparsify(K, generator=rng(seed)), "balanced"),
            ):
                samples += [S, torchsc.sparsify(listed, num_samples=S.shape[2], method=method, generator=rng(seed))]
            runs.append([torchsc.spectral_error(listed, S) for S in samples])
        means = [statistics.mean(own) for own in zip(*runs, strict=True)]
        report_target(
            f"by edges within 1.1x of independent, {name}: {means[0] / means[1]:.2f}", means[0] <= 1.1 * means[1]
        )
        report_target(
            f"two stages within 1.15x of balanced, {name}: {means[2] / means[3]:.2f}", means[2] <= 1.15 * means[3]
        )
        rows.append([name, *(f"{mean:.2f}" for mean in means)])
    return ["complex", "edge by edge", "`independent`, listed", "two stages", "`balanced`, listed"], rows
