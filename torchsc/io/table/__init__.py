"""Delimited text as a table: its cells, its header, its columns, and doubts about what they mean."""
