"""Every benchmark by name: what it measures, and the page of the manual that shows it."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import torch

from benchmarks.harness import Row, Table
from benchmarks.publishing import publish
from benchmarks.quality import accuracy, bias, evidence, paper, pictures, samplers, stress
from benchmarks.quality.tasks import edges, flows, kept, links, roads, runner, topobench
from benchmarks.quality.whole_graphs import brec, cycles, molecules, strongly_regular
from benchmarks.speed import (
    against_release,
    cores,
    dense_solves,
    device,
    files,
    graphs,
    holes,
    implicit,
    layers,
    memory,
    more_layers,
    node_batches,
    pairs,
    paths,
    product,
    scoring,
    solves,
    topology,
    topomodelx,
)

Measure = Callable[[torch.device], Table]
PERFORMANCE = "performance.md"
SAMPLING = "sampling-results.md"
EDGES = "edge-results.md"
WHOLE_GRAPHS = "graph-results.md"


class Benchmark(NamedTuple):
    name: str
    summary: str
    run: Callable[[argparse.Namespace], None]


def _table(name: str, summary: str, page: str | None, measure: Measure) -> Benchmark:
    """A benchmark that makes one table. Without a page, the table is only printed."""
    return Benchmark(name, summary, lambda options: publish(options, page, name, measure(options.device)))


def _ratios(*measures: Callable[[torch.device], Iterator[Row]]) -> Measure:
    header = ["work", "ours", "against", "theirs", "ours is"]
    return lambda device: (header, [row for measure in measures for row in measure(device)])


def _on(name: str) -> Measure:
    return _ratios(partial(dense_solves.on_cliques, name))


def _on_ddi(device: torch.device) -> Table:
    return ["work", "time", "peak memory"], [holes.large(device), solves.large(device)]


_LAYERS = _ratios(
    layers.against_peers,
    more_layers.topomodelx,
    more_layers.sin,
    layers.against_all_triangles,
    layers.against_dense_products,
    implicit.product,
    implicit.dense_product,
    implicit.redraw,
    product.against_the_best,
)
_TOPOMODELX = _ratios(topomodelx.against_peers, topomodelx.against_all_triangles)
_SCORING = _ratios(scoring.against_dense, scoring.against_a_loop)
_GRAPHS = _ratios(graphs.against_projections, graphs.against_the_estimate, graphs.against_scipy)
_HOLES = _ratios(holes.counts, holes.basis, holes.encodings, holes.keep_rank)
_BUILDING = _ratios(topology.against_toponetx, topology.against_gudhi, topology.against_igraph, files.against_pandas)
_SMALL_WORK = _ratios(against_release.no_slower, against_release.start_up)

GROUPS = {
    "speed": [
        _table("layers", "layers and products, beside TopoModelX and torch CSR", PERFORMANCE, _LAYERS),
        _table("topomodelx", "TopoBench's default SCCNN, converted", PERFORMANCE, _TOPOMODELX),
        _table("scoring", "resistance of triangles", PERFORMANCE, _SCORING),
        _table("graphs", "resistance of edges, beside projections and SciPy", PERFORMANCE, _GRAPHS),
        _table("paths", "the product along triangles", PERFORMANCE, paths.table),
        _table("molecule_step", "a step on molecules, beside PygHO and dense products", PERFORMANCE, pairs.table),
        _table("solves", "solves, beside SciPy", PERFORMANCE, _ratios(solves.grid, solves.implicit)),
        _table("squirrel_solves", "solves on its cliques, beside the release", None, _on("squirrel_filtered")),
        _table("tolokers_solves", "the same on tolokers", None, _on("tolokers")),
        _table("ddi_solves", "the same on ogbl-ddi", None, _on("ogbl-ddi")),
        _table("clique_scores", "resistance on cliques, beside the release", None, _ratios(dense_solves.scores)),
        _table("mesh_solves", "solves on meshes, beside the release", None, _ratios(dense_solves.meshes)),
        _table("thin", "solves and resistance on paths and strips", None, _ratios(dense_solves.thin)),
        _table("dense_modes", "eigenvectors on a dense complex", None, dense_solves.eigenvectors),
        _table("holes", "holes and eigenvectors, beside GUDHI, SciPy and PyG", PERFORMANCE, _HOLES),
        _table("ddi", "holes and a solve on ogbl-ddi", PERFORMANCE, _on_ddi),
        _table("exact", "exact resistance of all edges", None, graphs.exact_edges),
        _table("pairs", "resistance between pairs of nodes", None, graphs.sizes),
        _table("building", "building and reading complexes", PERFORMANCE, _BUILDING),
        _table("threads", "the gain from a second thread", None, cores.table),
        _table("compilation", "the time of a first call", PERFORMANCE, implicit.compilation),
        _table("implicit", "building and sampling implicit complexes", PERFORMANCE, implicit.scale),
        _table("messages", "a user's messages on ogbl-ddi", None, implicit.messages),
        _table("mini_batches", "training among a billion triangles", PERFORMANCE, node_batches.table),
        _table("backward", "memory of the estimator's backward pass", None, memory.backward),
        _table("scale", "large listed complexes", PERFORMANCE, memory.scale),
        _table("ranks", "memory of each of several processes", None, memory.ranks),
        _table("kernel", "the estimator, in units of its products", None, _ratios(scoring.against_the_kernel)),
        _table("release_large", "large work, beside an earlier release", None, _ratios(against_release.large)),
        _table("release_solves", "work with solves, beside that release", None, _ratios(against_release.solves)),
        _table("release_small", "small work and start-up, beside that release", None, _SMALL_WORK),
        _table("device", "operations, waits and uploads on a device, real or imitated", "pytorch.md", device.table),
    ],
    "errors": [
        _table("accuracy", "the estimator, beside exact scores", SAMPLING, accuracy.table),
        _table("stress", "the estimator on about a thousand hard cases", None, stress.table),
        _table("samplers", "the samplers, at equal size", SAMPLING, samplers.errors),
        _table("implicit_errors", "the samplers of implicit complexes", None, samplers.implicit_errors),
        _table("bias", "the bias of operators in a row, on samples", SAMPLING, bias.table),
        _table("eps", "the size of a sample with a bound", None, samplers.eps),
    ],
    "evidence": [
        _table("ring", "denoising flows on a ring", SAMPLING, evidence.ring),
        _table("uneven", "the same, where density is uneven", SAMPLING, evidence.uneven),
        _table("trajectories", "classifying paths round holes", SAMPLING, evidence.paths),
    ],
    "paper": [
        Benchmark("perturbed", "sampling by perturbed scores", partial(paper.draw, paper.perturbed, None)),
        Benchmark("filtration", "the sizes of its complexes", partial(paper.draw, paper.filtration, None)),
        Benchmark("convergence", "error against moments and probes", partial(paper.draw, paper.convergence, None)),
        Benchmark("scaling", "time against size", partial(paper.draw, paper.scaling, None)),
        Benchmark("direct", "the estimators, beside a direct solve", partial(paper.draw, paper.direct, None)),
        _table("baselines", "the paper's other samplers", "paper.md", paper.baselines),
        _table("real_data", "the paper's five data sets", "paper.md", paper.real_data),
    ],
    "tasks": [
        Benchmark("kept", "what a sample keeps of two real complexes", partial(runner.run_suite, kept, SAMPLING)),
        Benchmark("links", "link prediction on eight graphs", partial(runner.run_suite, links, EDGES)),
        Benchmark("edges", "learning on thinned graphs", partial(runner.run_suite, edges, EDGES)),
        Benchmark("flows", "filling in directed flows", partial(runner.run_suite, flows, EDGES)),
        Benchmark("roads", "filling in flows on roads", partial(runner.run_suite, roads, EDGES)),
        Benchmark("molecules", "regression on ZINC-like", partial(runner.run_suite, molecules, WHOLE_GRAPHS)),
        Benchmark("cycles", "counting short cycles", partial(runner.run_suite, cycles, WHOLE_GRAPHS)),
        Benchmark("brec", "telling BREC's pairs of graphs apart", partial(runner.run_suite, brec, WHOLE_GRAPHS)),
        Benchmark(
            "strongly_regular",
            "telling strongly regular graphs apart",
            partial(runner.run_suite, strongly_regular, WHOLE_GRAPHS),
        ),
        Benchmark("complexes", "what triangles and sampling add, on six data sets", runner.on_complexes),
        Benchmark(
            "topobench",
            "TopoBench's default SCCNN on dense sets",
            partial(runner.run_suite, topobench, "tasks.md", alone=True),
        ),
    ],
    "manual": [Benchmark("pictures", "draws the pictures that are not the paper's", pictures.draw_all)],
}
"""`speed` measures time and memory. `errors`, `evidence`, `paper` and `tasks` measure quality."""
