"""Measurements. Each module is a command, run from the repository's root, that rewrites its tables in docs/."""
