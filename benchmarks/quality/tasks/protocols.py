"""How each kind of task is trained and tested. A run yields its validation and test scores as it goes."""

import abc
import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, Self

import scipy.stats
import torch
from torch import Tensor

import torchsc
from benchmarks.data import data
from benchmarks.harness import rng
from benchmarks.quality.tasks import variants
from benchmarks.quality.tasks.variants import ALL, COUNTS, FACTORISATION, GRAPH_NETWORK, NONE
from examples import impute_counts
from torchsc import nn

Scores = Callable[[], tuple[float, float]]
"""Measures on the validation and the test data. A run yields `None` once it is set up, and one after each epoch."""


def optimise(model: torch.nn.Module, rate: float, steps: int) -> Callable[[Tensor], None]:
    optimizer = torch.optim.AdamW(model.parameters(), fused=True)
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
class Task(abc.ABC):
    """A data set, and the settings of the model that its variants share."""

    file: str
    measure: str
    splits: int
    epochs: int
    test_every: int
    hidden: int
    edge_hidden: int
    layers: int = 2
    octaves: int = 5
    dropout: float = 0.0
    rate: float = 0.01
    oversample: float = 4.0
    batch_nodes: int | None = None
    """The size of a `SubcomplexLoader`'s batches, or `None` to train on the whole graph."""
    own: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    """The settings that differ for some variants. Those that not every task has are run only if they are here."""

    @property
    def variants(self) -> list[str]:
        return [name for name in variants.VARIANTS if name in variants.OF_EVERY_TASK or name in self.own]

    def of(self, variant: str) -> Self:
        """The task as one variant runs it."""
        return dataclasses.replace(self, own={}, **self.own.get(variant, {}))

    @abc.abstractmethod
    def run(self, variant: str, split: int, device: torch.device) -> Iterator[Scores | None]: ...

    def model(
        self, variant: str, kind: type, ins: int, outs: int, seed: int, edge_channels: int = 0, **own: str
    ) -> torch.nn.Module:
        torch.manual_seed(seed)
        sizes, options = (self.hidden, outs, self.layers), {"dropout": self.dropout, "octaves": self.octaves}
        if variant == GRAPH_NETWORK:
            return variants.GraphNetwork(kind, ins + edge_channels, *sizes, **options)
        options |= {"edge_hidden_channels": self.edge_hidden, "triangle_messages": variant != COUNTS, **own}
        model = kind(ins, *sizes, edge_channels, variants.sparsifier_of(variant, self.oversample, seed), **options)
        return variants.WithoutTriangles(model) if variant == NONE else model


@dataclasses.dataclass(frozen=True, kw_only=True)
class Counts(Task):
    """The mean absolute error of log(count). A fifth of the edges is hidden: half to validate, half to test."""

    max_size: int | None
    implicit: bool = True
    measure: str = "error"
    masked_share: float = impute_counts.MASKED_SHARE
    penalty: float = 0.0
    """On the size of a factorisation's factors, against the sum of its errors. Its rank is `hidden`."""

    def factorise(
        self, K: torchsc.SimplicialComplex, values: Tensor, hidden: Tensor, seed: int
    ) -> Iterator[Callable[[], Tensor]]:
        """An epoch is one step on all visible edges."""
        torch.manual_seed(seed)
        model = variants.Factorisation(K, self.hidden).to(K.device)
        step = optimise(model, self.rate, self.epochs)
        centre = values[~hidden].mean()
        visible = (values - centre).masked_fill(hidden, 0)
        for _ in range(self.epochs):
            step(((model() - visible).abs() * ~hidden).sum() + self.penalty * model.penalty())
            yield lambda: centre + model().detach()

    def run(self, variant: str, split: int, device: torch.device) -> Iterator[Scores | None]:
        K, counts = torchsc.datasets.load_counts(
            data(self.file), self.max_size, implicit=self.implicit and variant != ALL
        )
        K, values = K.to(device), counts.log().to(device)
        hidden = impute_counts.hide(values, split)
        validating = (torch.rand(len(values), generator=rng(split + 500)) < 0.5).to(device)
        if variant == FACTORISATION:
            epochs = self.factorise(K, values, hidden, split)
        else:
            model = self.model(variant, nn.EdgePredictor, 0, 1, split, edge_channels=3).to(device)
            options = {"epochs": self.epochs, "seed": split, "rate": self.rate, "batch_size": self.batch_nodes}
            epochs = impute_counts.fit(model, K, values, hidden, masked_share=self.masked_share, **options)
        yield None
        for predict in epochs:

            def scores(predict: Callable[[], Tensor] = predict) -> tuple[float, float]:
                errors = (predict() - values).abs()
                return errors[hidden & validating].mean().item(), errors[hidden & ~validating].mean().item()

            yield scores


@dataclasses.dataclass(frozen=True, kw_only=True)
class Nodes(Task):
    """The data set's own splits. An epoch is one step on the whole graph, or a pass over its batches."""

    steps_per_draw: int = 1
    neighbours: str = "mean"
    feature_scale: float = 1.0
    """Below 1, the model learns from the structure first, and overfits the features later."""
    features: str
    """`"standardised"` by columns, or `"normalised"` to rows that sum to 1."""

    def run(self, variant: str, split: int, device: torch.device) -> Iterator[Scores | None]:
        task = torchsc.datasets.load_node_task(data(self.file), implicit=variant != ALL)
        K, x, y, train, *held_out = (part.to(device) for part in task)
        x = (x - x.mean(0)) / x.std(0) if self.features == "standardised" else x / x.sum(1, keepdim=True).clamp_min(1)
        x = x * self.feature_scale
        model = self.model(
            variant, nn.NodePredictor, x.shape[1], int(y.max()) + 1, split, neighbours=self.neighbours
        ).to(device)
        batches = torchsc.SubcomplexLoader(K, self.batch_nodes, seed=split, drop_last=True) if self.batch_nodes else [K]
        step = optimise(model, self.rate, self.epochs * len(batches))
        measure = {"accuracy": accuracy, "ROC AUC": roc_auc}[self.measure]

        @torch.no_grad()
        def scores() -> tuple[float, float]:
            logits = model.eval()(x, K)
            validation, test = (measure(logits[masks[split]], y[masks[split]]) for masks in held_out)
            return validation, test

        yield None
        for epoch in range(self.epochs):
            if model.sparsifier is not None:
                model.sparsifier.set_epoch(epoch // self.steps_per_draw)
            for S in batches:
                labelled = S.select(train[split], 0)
                logits = model.train()(S.select(x, 0), S)
                step(torch.nn.functional.cross_entropy(logits[labelled], S.select(y, 0)[labelled]))
            yield scores


@dataclasses.dataclass(frozen=True, kw_only=True)
class Graphs(Task):
    """Ten folds. One is tested, the next validates, and eight train.

    To save time, a training graph of more than `edge_cap` edges enters an epoch with probability cap / edges, in
    every variant. All graphs are tested. The complexes are implicit, so the variant with all triangles visits each.
    """

    batch_size: int
    edge_cap: float = math.inf
    measure: str = "accuracy"

    def run(self, variant: str, split: int, device: torch.device) -> Iterator[Scores | None]:
        complexes, y, fold = torchsc.datasets.load_graph_task(data(self.file), implicit=True)
        held_out = [(fold == (split + shift) % 10).nonzero()[:, 0] for shift in (1, 0)]
        chances = (self.edge_cap / torch.tensor([K.num_simplices(1) for K in complexes])).clamp_max(1)
        chances[torch.cat(held_out)] = 0
        model = self.model(variant, nn.GraphPredictor, 0, int(y.max()) + 1, split).to(device)
        steps, generator = int(chances.sum()) // self.batch_size, rng(split)
        step = optimise(model, self.rate, self.epochs * steps)

        def batch(graphs: Tensor) -> torchsc.Batch:
            return torchsc.Batch.from_list(complexes[i] for i in graphs.tolist()).to(device)

        @torch.no_grad()
        def scores() -> tuple[float, float]:
            model.eval()
            validation, test = (
                accuracy(
                    torch.cat([model(None, batch(part)) for part in graphs.split(self.batch_size)]).cpu(), y[graphs]
                )
                for graphs in held_out
            )
            return validation, test

        yield None
        for _ in range(self.epochs):
            model.train()
            drawn = (torch.rand(len(y), generator=generator) < chances).nonzero()[:, 0]
            for graphs in drawn[torch.randperm(len(drawn), generator=generator)].tensor_split(steps):
                step(torch.nn.functional.cross_entropy(model(None, batch(graphs)), y[graphs].to(device)))
            yield scores
