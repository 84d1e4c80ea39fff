"""Measurements of speed and of quality. `python -m benchmarks --help`, in the repository's root, lists them."""
