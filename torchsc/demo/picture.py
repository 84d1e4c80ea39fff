"""The demo's picture of both parts."""

from torchsc.demo.bottleneck import Communities
from torchsc.demo.comparison import Results


def save(communities: Communities, results: Results, path: str) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.6), layout="constrained")
    *graphs, bars = figure.subplots(1, 3)
    edges = communities.points[communities.graph.simplices(1).cpu()].numpy()
    for ax, (name, scores) in zip(graphs, communities.scores.items(), strict=True):
        values, order = scores.cpu().sort()
        widths = 0.2 + 2 * values.clamp_max(0.5)
        lines = LineCollection(list(edges[order]), array=values, cmap="viridis_r", linewidths=widths, clim=(0, 0.5))
        ax.add_collection(lines)
        ax.autoscale()
        ax.set(title=f"Edges by {name}", xticks=[], yticks=[])
    figure.colorbar(lines, ax=graphs, extend="max")
    drawn = bars.barh(list(results), [r["total_seconds"] for r in results.values()])
    bars.bar_label(drawn, [f" error {r['error']:.4f}" for r in results.values()])
    bars.set(title="Training, with as many steps", xlabel="seconds", xmargin=0.55, ylim=(len(results) - 0.5, -0.5))
    figure.savefig(path)
