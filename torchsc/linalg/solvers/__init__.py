"""Factors, inverses and iterations for symmetric matrices."""
