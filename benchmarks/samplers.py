"""The samplers' errors at equal size, and the search for eps. Writes the tables of docs/sparsify.md."""

import statistics

import torch
from torch import Tensor

import torchsc
from benchmarks import harness
from benchmarks.harness import Row, duration, rips, rng, timed
from torchsc import SimplicialComplex
from torchsc.linalg.peers import Peers
from torchsc.sampling.budget import capped_probabilities

SEEDS = range(5)


def pivotal(K: SimplicialComplex, generator: torch.Generator) -> SimplicialComplex:
    """The pivotal method at `oversample=4`, on a tree in which triangles meet those of their thinnest edge first.

    Two triangles duel: one leaves with probability 0 or 1, and the other carries on with the rest of their sum.
    """

    def uniform(count: int) -> Tensor:
        return torch.rand(count, generator=generator, dtype=torch.float64).to(K.device)

    scores, faces = K.scores(2).double(), K.faces(2)
    probabilities = capped_probabilities(scores, K._level(2).segments, 4 * scores.sum()[None], Peers())
    expected = K._level(2).incidence.spread(probabilities)
    rows = faces.gather(1, expected[faces].argmin(1, keepdim=True))[:, 0].argsort(stable=True)
    kept, rows = probabilities >= 1, rows[probabilities[rows] < 1]
    chance = probabilities[rows]
    while len(rows) > 1:
        paired = len(rows) // 2 * 2
        first, total = chance[:paired:2], chance[:paired:2] + chance[1:paired:2]
        full, left, right = total >= 1, rows[:paired:2], rows[1:paired:2]
        first_carries = uniform(len(total)) < torch.where(full, (1 - first) / (2 - total), first / total)
        kept[torch.where(first_carries, right, left)] = full
        rows = torch.cat([torch.where(first_carries, left, right), rows[paired:]])
        chance = torch.cat([total - full.double(), chance[paired:]])
    kept[rows] = uniform(len(rows)) < chance
    return K._sample(2, kept.nonzero()[:, 0], 1 / probabilities[kept])


def scored(K: SimplicialComplex) -> SimplicialComplex:
    return K.with_scores(2, torchsc.KIDResistance().leverage(K, rng()))


def errors(device: torch.device) -> tuple[Row, list[Row]]:
    complexes = {f"rips({n}, {t})": rips(n, t) for n, t in ((80, 2.5), (125, 2.5), (250, 2.5))}
    complexes["NDC-classes"] = torchsc.load(harness.data("NDC-classes"), max_size=25)
    methods = ("balanced", "pivotal", "independent", "multinomial", "uniform", "k-neighbours")
    rows: list[Row] = []
    for name, K in complexes.items():
        K = scored(K.to(device))
        draws = [
            [pivotal(K, rng(s)) if m == "pivotal" else torchsc.sparsify(K, method=m, generator=rng(s)) for s in SEEDS]
            for m in methods
        ]
        for measure in (torchsc.spectral_error, torchsc.spectral_distance):
            means = [statistics.mean(measure(K, S) for S in samples) for samples in draws]
            rows.append(
                [name, f"`{measure.__name__}`", *(f"{mean:.2f}" for mean in means), f"{1 - means[0] / means[3]:.0%}"]
            )
    return ["complex", "measure", *methods, "balanced below multinomial"], rows


def eps(device: torch.device) -> tuple[Row, list[Row]]:
    rows: list[Row] = []
    for size in ((80, 2.5), (125, 2.5)):
        K = scored(rips(*size).to(device))
        runs = [timed(lambda K=K, s=s: torchsc.sparsify(K, eps=0.5, generator=rng(s))) for s in SEEDS]
        least = min(S.shape[2] for _, S in runs) // 2
        while all(
            torchsc.spectral_error(K, torchsc.sparsify(K, num_samples=least, generator=rng(s))) > 0.5 for s in range(3)
        ):
            least = round(least * 1.1)
        most, worst = max(S.shape[2] for _, S in runs), max(S.measured_error for _, S in runs)
        seconds = statistics.median(seconds for seconds, _ in runs)
        rows.append(
            [
                f"rips{size}",
                f"{K.shape[2]:,}",
                f"{most:,}",
                f"{worst:.3f}",
                f"{least:,}",
                f"{most / least:.2f}",
                duration(seconds),
            ]
        )
    return ["complex", "triangles", "most kept", "worst error", "least sufficient fixed budget", "ratio", "time"], rows


def large(device: torch.device) -> tuple[Row, list[Row]]:
    K = torchsc.load(harness.data("congress-bills"), max_size=10).to(device)
    S, rows = torchsc.sparsify(K, oversample=3, generator=rng()), []
    for measure in (torchsc.spectral_error, torchsc.spectral_distance):
        seconds, value = timed(lambda measure=measure: measure(K, S))
        rows.append([f"`{measure.__name__}`", f"{value:.3f}", duration(seconds)])
    return [f"congress-bills, {S.shape[2]:,} of {K.shape[2]:,} triangles", "value", "time"], rows


if __name__ == "__main__":
    tables = {table.__name__: table for table in (errors, eps, large)}
    options = harness.parser(__doc__, list(tables)).parse_args()
    for name in options.only:
        harness.publish(options, "sparsify.md", name, *tables[name](options.device))
