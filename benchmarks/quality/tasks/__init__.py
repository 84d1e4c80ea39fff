"""Learning on public tasks: what triangles add, and what sampling saves."""
