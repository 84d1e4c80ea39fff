"""Fill in the missing flows of a table of origins, destinations and flows.

python examples/fill_flows.py trips.csv filled.csv

The table has a row for each flow, or is a matrix. An empty flow is missing. A direction that is not listed has no flow.
The output has both directions of every pair, and the flows within a zone, with the known ones as they were.
Errors are those of log(1 + flow), on a tenth of the known pairs.
"""

import argparse
import itertools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from rich.progress import track
from torch import Tensor

import torchsc
from torchsc import SimplicialComplex

STEPS, RATE, WEIGHT_DECAY, CHANNELS = 1000, 0.01, 0.1, 32
LEAST_SCHEDULE = 20
"""The learning rate rises for a tenth of its schedule, which must be more than one step."""
BATCH_EDGES, MOST_NODES = 2500, 0.6
"""A step takes so many nodes that they have about this many edges. With all nodes, it would learn them by heart."""
MASKED_SHARE, HELD_OUT = 0.25, 0.1
RANKS, PENALTIES, BIAS_PENALTIES = (4, 16, 48), (0.3, 1, 2, 3, 5, 10), (0.03, 1)

Predict = Callable[[Tensor, Tensor], Tensor]
"""From values [2, edges] and which of them are known, all values."""


def rms(errors: Tensor) -> Tensor:
    return errors.square().mean().sqrt()


def fit(
    model: torch.nn.Module,
    K: SimplicialComplex,
    values: Tensor,
    known: Tensor,
    *,
    steps: int = STEPS,
    batch_edges: int | None = BATCH_EDGES,
    masked_share: float = MASKED_SHARE,
    loss: Callable[[Tensor], Tensor] = rms,
    show: bool = False,
) -> Predict:
    """Train to predict masked known values from the others. Without `batch_edges`, a step takes the whole graph."""
    centre, spread = values[known].mean(), values[known].std().clamp_min(1e-6)

    def standardised(values: Tensor, known: Tensor) -> Tensor:
        return torch.stack([torch.where(known, (values - centre) / spread, 0), (~known).to(values.dtype)], 2)

    def predict(S: SimplicialComplex, values: Tensor, known: Tensor) -> Tensor:
        return centre + spread * model(None, S, standardised(values, known))[..., 0]

    batches = [K]
    if batch_edges:
        nodes = int(K.shape[0] * min((batch_edges / K.shape[1]) ** 0.5, MOST_NODES))
        batches = torchsc.SubcomplexLoader(K, max(nodes, 3), drop_last=True)
    passes = itertools.chain.from_iterable(itertools.repeat(batches))
    # Masks imitate what is missing: both directions of a pair, or one.
    one_sided = (known[0] != known[1]).sum() / (~known.all(0)).sum().clamp_min(1)
    optimizer = torch.optim.AdamW(model.parameters(), betas=(0.9, 0.95), weight_decay=WEIGHT_DECAY, fused=True)
    length = max(steps, LEAST_SCHEDULE)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, RATE, total_steps=length, pct_start=0.1)
    model.train()
    for _, S in zip(track(range(steps), "Training", disable=not show), passes, strict=False):
        own, shown = (S.select(each[..., None], 1)[..., 0] for each in (values, known))
        chosen, alone, side = torch.rand(3, S.shape[1]).to(K.device)
        spared = (alone < one_sided) & torch.stack([side < 0.5, side >= 0.5])
        masked = (chosen < masked_share) & ~spared & shown
        optimizer.zero_grad()
        if masked.any():
            (loss((predict(S, own, shown & ~masked) - own)[masked]) / spread).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimizer.step()
        schedule.step()
    model.eval()
    return torch.no_grad()(lambda values, known: predict(K, values, known))


def factorise(K: SimplicialComplex, values: Tensor, known: Tensor, rank: int, penalty: float, on_bias: float) -> Tensor:
    """The baseline: a bias for each origin and each destination, and their factors, by alternating least squares."""
    size, centre = K.shape[0], values[known].mean()
    ends = torch.stack([K.simplices(1).T, K.simplices(1).T.flip(0)])
    pairs, targets = ends[:, known], values[known] - centre

    def matrix(entries: Tensor, end: int) -> Tensor:
        return torch.sparse_coo_tensor(pairs.roll(end, 0), entries, (size, size), check_invariants=False).coalesce()

    marks, observed = ([matrix(entries, end) for end in (0, 1)] for entries in (torch.ones_like(targets), targets))
    ridge = torch.diag(values.new_tensor([penalty] * rank + [on_bias]))
    fitted = list(0.1 * torch.randn(2, size, rank + 1, generator=torch.Generator().manual_seed(0)).to(values))
    for end in [0, 1] * 20:
        other = fitted[1 - end]
        inputs = torch.nn.functional.pad(other[:, :-1], (0, 1), value=1)
        grams = (marks[end] @ (inputs[:, :, None] * inputs[:, None]).flatten(1)).view(size, rank + 1, rank + 1)
        fitted[end] = torch.linalg.solve(grams + ridge, observed[end] @ inputs - marks[end] @ (inputs * other[:, -1:]))
    first, second = fitted[0][ends[0]], fitted[1][ends[1]]
    return centre + (first[..., :-1] * second[..., :-1]).sum(2) + first[..., -1] + second[..., -1]


def best_settings(K: SimplicialComplex, values: Tensor, known: Tensor, validating: Tensor) -> tuple[int, float, float]:
    grid = itertools.product(RANKS, PENALTIES, BIAS_PENALTIES)
    return min(grid, key=lambda settings: rms((factorise(K, values, known, *settings) - values)[validating]))


def check_paths(path: Path, output: Path) -> None:
    """Before the training, and not after it."""
    if not output.parent.is_dir():
        raise SystemExit(f"The folder of {output} does not exist.")
    if output.exists() and output.samefile(path):
        raise SystemExit(f"{output} would overwrite the input.")
    if not re.search(r"(?i)\.(csv|tsv|txt)(\.gz)?$", output.name):
        raise SystemExit(f"End the name {output} in .csv, .tsv or .txt.")


def lacks_known_zeros(flows: Tensor) -> bool:
    """Whether the blanks may be the table's zeros. A lone zero may only be a direction that is not listed."""
    is_zero = flows == 0
    return not is_zero.all(0).any() and bool(is_zero.sum() < flows.isnan().sum())


def main(path: str, output: str, steps: int = STEPS, device: str = "cpu", **reading: Any) -> dict[str, float]:
    if steps < 1:
        raise SystemExit("--steps must be at least 1.")
    check_paths(Path(path), Path(output))
    torch.manual_seed(0)
    K, flows, loops = torchsc.load(path, directed=True, loops=True, implicit=True, dtype=torch.float64, **reading)
    K, flows = K.to(device, torch.float32), flows[..., 0]  # In float64, known flows are written as they were read.
    values, given = (flows.sign() * flows.abs().log1p()).float().to(device), ~flows.isnan().to(device)
    lots = torch.rand(K.shape[1]).to(device)
    held_out, validating, known = given & (lots < HELD_OUT), given & (lots > 1 - HELD_OUT), given & (lots >= HELD_OUT)
    if not (held_out.any() and validating.any()):
        raise SystemExit(f"{path} has {int(given.any(0).sum())} pairs with a known flow, too few to learn from.")

    model = torchsc.nn.DirectedEdgePredictor(0, CHANNELS, 1, edge_channels=2).to(device)
    predict = fit(model, K, values, known, steps=steps, show=True)
    settings = best_settings(K, values, known & ~validating, validating)
    predictions = {
        "DirectedEdgePredictor": predict(values, known),
        "factorisation": factorise(K, values, known, *settings),
    }
    errors = {name: rms((each - values)[held_out]).item() for name, each in predictions.items()}
    for name, error in errors.items():
        print(f"{name:>21}  held-out error {error:.3f}")

    filled, given = predict(values, given).cpu(), given.cpu()
    filled = filled.clamp_min(0) if (flows[given] >= 0).all() else filled
    result = torch.where(given, flows, filled.sign() * filled.abs().expm1())
    torchsc.save(K, output, edge_x=result[..., None], loops=loops[:, :1].nan_to_num())
    print(f"{int((~given).sum()):,} missing flows are filled in, in {output}")
    if loops.isnan().any():
        print(f"{int(loops[:, 0].isnan().sum()):,} flows within a zone are blank. They get no guess and no row.")
    if lacks_known_zeros(flows):
        print(
            "The table has next to no known zeros, so the model has not learned to guess one. If some blanks are "
            "zeros, the guesses are too high, and the errors above do not show it. Write 0 where you know it."
        )
    return errors


def column(text: str) -> str | int:
    return int(text) if re.fullmatch(r"-?[0-9]+", text) else text


def with_flags(message: str) -> str:
    """A message of `torchsc.load`, with its options as this script takes them."""
    options = r"columns|decimal|delimiter|encoding|comments|skip_rows|labels|header|format"
    found = re.compile(rf"\b({options})=|\b(max_bytes|max_simplices)\b")
    flagged = found.sub(lambda match: f"--{match[0].replace('_', '-').replace('=', ' ')}", message)
    return re.sub(r"(--[a-z-]+) (?=[., ])", r"\1", flagged)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter, argument_default=argparse.SUPPRESS
    )
    parser.add_argument("path")
    parser.add_argument("output")
    parser.add_argument("--steps", type=int)
    parser.add_argument("--device")
    reading = parser.add_argument_group("options of torchsc.load, for when a message asks for one")
    reading.add_argument("--columns", nargs=3, type=column, metavar=("ORIGIN", "DESTINATION", "FLOW"))
    reading.add_argument("--header", nargs="?", const=True, type=lambda text: text.lower() in ("true", "yes", "1"))
    reading.add_argument("--no-header", dest="header", action="store_false")
    reading.add_argument("--delimiter", type=lambda text: "\t" if text in ("tab", "\\t") else text)
    for name in ("--decimal", "--encoding", "--comments", "--labels", "--format"):
        reading.add_argument(name)
    for name in ("--skip-rows", "--max-bytes", "--max-simplices"):
        reading.add_argument(name, type=int)
    try:
        main(**vars(parser.parse_args()))
    except (ValueError, OSError) as error:
        raise SystemExit(with_flags(str(error))) from None
