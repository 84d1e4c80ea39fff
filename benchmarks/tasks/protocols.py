"""How each kind of task is trained and tested. A run yields its validation and test scores as it goes."""

import dataclasses
from collections.abc import Callable, Iterator

import scipy.stats
import torch
from torch import Tensor

import torchsc
from benchmarks.harness import data, rng
from benchmarks.tasks.arms import ALL, GRAPH_NETWORK, Arm, GraphNetwork
from examples import impute_counts
from torchsc import nn

Scores = Callable[[], tuple[float, float]]
"""Measures on the validation and the test data. A run yields `None` once it is set up, and one after each epoch."""


def _optimise(model: torch.nn.Module, rate: float, steps: int) -> Callable[[Tensor], None]:
    optimizer = torch.optim.AdamW(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, rate, total_steps=steps, pct_start=0.1)

    def step(loss: Tensor) -> None:
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()

    return step


def accuracy(logits: Tensor, y: Tensor) -> float:
    return 100 * (logits.argmax(1) == y).float().mean().item()


def roc_auc(logits: Tensor, y: Tensor) -> float:
    margins = (logits[:, 1] - logits[:, 0]).cpu()
    positive, negative = margins[y.cpu() == 1], margins[y.cpu() == 0]
    return 100 * float(scipy.stats.mannwhitneyu(positive, negative).statistic) / (len(positive) * len(negative))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Task:
    file: str
    splits: int
    epochs: int
    test_every: int
    hidden: int
    edge_hidden: int
    layers: int = 2
    oversample: float = 4.0
    dropout: float = 0.0
    all_fit: bool = True
    """Whether training on all triangles is within reach of two cores."""

    def model(
        self, arm: str, kind: type, ins: int, outs: int, seed: int, edge_channels: int = 0, **options: int
    ) -> torch.nn.Module:
        torch.manual_seed(seed)
        if arm == GRAPH_NETWORK:
            level = {nn.NodePredictor: "node", nn.EdgePredictor: "edge", nn.GraphPredictor: "graph"}[kind]
            return GraphNetwork(level, ins + edge_channels, self.hidden, outs, self.layers, self.dropout)
        settings = {"edge_hidden_channels": self.edge_hidden, "dropout": self.dropout, "oversample": self.oversample}
        return Arm(
            arm,
            kind,
            ins,
            self.hidden,
            outs,
            self.layers,
            edge_channels=edge_channels,
            seed=seed,
            **settings,
            **options,
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Counts(Task):
    """The mean absolute error of log(count). A fifth of the edges is hidden: half to validate, half to test."""

    max_size: int | None
    implicit: bool = True
    measure = "error"

    def run(self, arm: str, split: int, device: torch.device) -> Iterator[Scores | None]:
        K, counts = torchsc.datasets.load_counts(data(self.file), self.max_size, implicit=self.implicit and arm != ALL)
        K, values = K.to(device), counts.log().to(device)
        hidden = impute_counts.hide(values, split)
        validating = (torch.rand(len(values), generator=rng(split + 500)) < 0.5).to(device)
        model = self.model(arm, nn.EdgePredictor, 0, 1, split, edge_channels=3).to(device)
        yield None
        for predict in impute_counts.fit(model, K, values, hidden, epochs=self.epochs, seed=split):

            def scores(predict: Callable[[], Tensor] = predict) -> tuple[float, float]:
                errors = (predict() - values).abs()
                return errors[hidden & validating].mean().item(), errors[hidden & ~validating].mean().item()

            yield scores


@dataclasses.dataclass(frozen=True, kw_only=True)
class Nodes(Task):
    """The data set's own splits. An epoch is one step on the whole graph."""

    measure: str
    rate: float
    steps_a_draw: int = 1
    features: str
    """`"standardised"` by columns, or `"normalised"` to rows that sum to 1."""

    def run(self, arm: str, split: int, device: torch.device) -> Iterator[Scores | None]:
        task = torchsc.datasets.load_node_task(data(self.file), implicit=arm != ALL)
        K, x, y, train, *held_out = (part.to(device) for part in task)
        x = (x - x.mean(0)) / x.std(0) if self.features == "standardised" else x / x.sum(1, keepdim=True).clamp_min(1)
        model = self.model(arm, nn.NodePredictor, x.shape[1], int(y.max()) + 1, split).to(device)
        step, measure = (
            _optimise(model, self.rate, self.epochs),
            {"accuracy": accuracy, "ROC AUC": roc_auc}[self.measure],
        )

        @torch.no_grad()
        def scores() -> tuple[float, float]:
            logits = model.eval()(x, K)
            validation, test = (measure(logits[masks[split]], y[masks[split]]) for masks in held_out)
            return validation, test

        yield None
        for epoch in range(self.epochs):
            if model.sparsifier is not None:
                model.sparsifier.set_epoch(epoch // self.steps_a_draw)
            step(torch.nn.functional.cross_entropy(model.train()(x, K)[train[split]], y[train[split]]))
            yield scores


@dataclasses.dataclass(frozen=True, kw_only=True)
class Graphs(Task):
    """Ten folds. One is tested, the next validates, and eight train.

    To save time, a training graph of more than `edge_cap` edges enters an epoch with probability cap / edges, in
    every arm. All graphs are tested.
    """

    rate: float
    batch_size: int
    edge_cap: int
    eval_draws: int = 0
    measure = "accuracy"

    def run(self, arm: str, split: int, device: torch.device) -> Iterator[Scores | None]:
        complexes, y, fold = torchsc.datasets.load_graph_task(data(self.file), implicit=arm != ALL)
        held_out = [(fold == (split + shift) % 10).nonzero()[:, 0] for shift in (1, 0)]
        chances = (self.edge_cap / torch.tensor([K.num_simplices(1) for K in complexes])).clamp_max(1)
        chances[torch.cat(held_out)] = 0
        model = self.model(arm, nn.GraphPredictor, 0, int(y.max()) + 1, split, eval_draws=self.eval_draws).to(device)
        steps, generator = int(chances.sum()) // self.batch_size, rng(split)
        step = _optimise(model, self.rate, self.epochs * steps)

        def predict(graphs: Tensor) -> Tensor:
            return model(None, torchsc.Batch.from_list(complexes[i] for i in graphs.tolist()).to(device))

        @torch.no_grad()
        def scores() -> tuple[float, float]:
            model.eval()
            validation, test = (
                accuracy(torch.cat([predict(part) for part in graphs.split(self.batch_size)]).cpu(), y[graphs])
                for graphs in held_out
            )
            return validation, test

        yield None
        for _ in range(self.epochs):
            model.train()
            drawn = (torch.rand(len(y), generator=generator) < chances).nonzero()[:, 0]
            for graphs in drawn[torch.randperm(len(drawn), generator=generator)].tensor_split(steps):
                step(torch.nn.functional.cross_entropy(predict(graphs), y[graphs].to(device)))
            yield scores


# Chosen on the validation data of the first splits, within what two cores can run in about an hour.
TASKS = {
    "email-Eu": Counts(
        file="email-Eu",
        max_size=25,
        implicit=False,
        splits=3,
        epochs=20,
        test_every=5,
        hidden=32,
        edge_hidden=32,
        oversample=8,
    ),
    "congress-bills": Counts(
        file="congress-bills", max_size=None, splits=2, epochs=20, test_every=4, hidden=16, edge_hidden=8, all_fit=False
    ),
    "COLLAB": Graphs(
        file="tasks/COLLAB.npz",
        splits=10,
        epochs=12,
        test_every=4,
        hidden=96,
        edge_hidden=8,
        layers=1,
        rate=0.008,
        batch_size=32,
        edge_cap=300,
        eval_draws=1,
        all_fit=False,
    ),
    "IMDB-BINARY": Graphs(
        file="tasks/IMDB-BINARY.npz",
        splits=10,
        epochs=12,
        test_every=1,
        hidden=64,
        edge_hidden=16,
        layers=1,
        rate=0.004,
        batch_size=50,
        edge_cap=10_000,
    ),
    "tolokers": Nodes(
        file="tasks/tolokers.npz",
        measure="ROC AUC",
        features="standardised",
        splits=3,
        epochs=80,
        test_every=20,
        hidden=64,
        edge_hidden=4,
        layers=3,
        rate=0.015,
        dropout=0.3,
        steps_a_draw=4,
    ),
    "squirrel_filtered": Nodes(
        file="tasks/squirrel_filtered.npz",
        measure="accuracy",
        features="normalised",
        splits=10,
        epochs=24,
        test_every=2,
        hidden=64,
        edge_hidden=8,
        rate=0.01,
        dropout=0.5,
    ),
}
