"""Speed against peers, and memory and time at scale. Writes the tables of docs/performance.md."""

from benchmarks import harness, layers, memory, product, scoring, topology

RATIOS = {
    "dense": scoring.against_dense,
    "kernel": scoring.against_the_kernel,
    "graph": scoring.against_networkit,
    "batch": scoring.against_a_loop,
    "layer": layers.against_peers,
    "epoch": layers.against_all_triangles,
    "operators": topology.against_toponetx,
    "lift": topology.against_gudhi,
}
TABLES = {
    "product": product.table,
    "threads": layers.threads,
    "backward": memory.backward,
    "scale": memory.scale,
    "ranks": memory.ranks,
}

options = harness.arguments(__doc__, [*RATIOS, *TABLES])
rows = [row for name, measure in RATIOS.items() if name in options.only for row in measure(options.device)]
if rows:
    whole = type(options)(**vars(options) | {"write": options.write and set(RATIOS) <= set(options.only)})
    harness.publish(
        whole, "performance.md", "ratios", ["work", "ours", "against", "theirs", "ratio", "target", "met"], rows
    )
for name, measure in TABLES.items():
    if name in options.only:
        harness.publish(options, "performance.md", name, *measure(options.device))
