"""Multiplying by the boundaries and Laplacians of a complex, and their matrices."""
