"""Predict how often two people share an email, with and without triangles. It fetches 0.7 MB."""

import torch
from rich.progress import track

import torchsc

STEPS = 300
torch.manual_seed(0)
K, counts = torchsc.datasets.load_counts(torchsc.datasets.fetch("email-Eu"), max_size=25)
K = K.with_scores(2, torchsc.KIDResistance().leverage(K))  # Every redraw uses these scores.
is_test = torch.rand(len(counts)) < 0.2
y = counts.log() - counts[~is_test].log().mean()


def inputs(shown: torch.Tensor) -> torch.Tensor:
    return torch.stack([y * shown, shown.float()], 1)


sparsifier = torchsc.SparsifyLayer(seed=0)
for name, complex, redraws in (("with triangles", K, sparsifier), ("without triangles", K.skeleton(1), None)):
    model = torchsc.nn.EdgePredictor(0, 32, 1, edge_channels=2, sparsifier=redraws)
    optimizer = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.02, total_steps=STEPS)
    for _ in track(range(STEPS), f"Training {name}", transient=True):
        masked = ~is_test & (torch.rand(len(y)) < 0.15)  # Learn to fill in some of the known counts.
        optimizer.zero_grad()
        (model(None, complex, inputs(~is_test & ~masked))[:, 0] - y)[masked].abs().mean().backward()
        optimizer.step()
        schedule.step()
    errors = model.eval()(None, complex, inputs(~is_test))[:, 0] - y
    print(f"Mean error of log(count) on the test edges, {name}: {errors[is_test].abs().mean():.3f}")
