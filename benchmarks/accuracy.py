"""The default estimator against the exact scores of five public data sets. Writes the table of docs/resistance.md."""

import numpy as np
import torch

import torchsc
from benchmarks import harness
from benchmarks.harness import Row, rms, rng

options = harness.parser(__doc__).parse_args()
rows: list[Row] = []
for path in sorted(harness.data("reference").glob("*.npz")):
    stored, kid = np.load(path), torchsc.KIDResistance()
    K = torchsc.SimplicialComplex.from_simplices(stored["triangles"]).to(options.device)
    ratios = torch.stack([kid.leverage(K, rng(s)).cpu() / torch.from_numpy(stored["leverage"]) for s in range(20)])
    weights = torch.tensor(stored["weights"], dtype=torch.float32, requires_grad=True)
    K, exact = K.with_weights(2, weights), torch.from_numpy(stored["weighted_leverage"])
    weighted = max(rms(kid.leverage(K, rng(s)), exact) for s in range(20))
    outer = torch.randn(len(weights), generator=rng()).to(options.device)
    gradients = [
        torch.autograd.grad(e.leverage(K, rng()) @ outer, weights, retain_graph=True)[0]
        for e in (kid, torchsc.ExactResistance())
    ]
    worst, factor = max(rms(ratio, torch.ones(1)) for ratio in ratios), ratios.log().abs().max().exp()
    rows.append(
        [path.stem, f"{worst:.1%}", f"{factor:.2f}", f"{weighted:.1%}", f"{torch.cosine_similarity(*gradients, 0):.3f}"]
    )
harness.publish(
    options,
    "resistance.md",
    "accuracy",
    ["data set", "RMS error", "worst factor", "RMS error, weighted", "gradient's cosine"],
    rows,
)
