"""Making face tables from hyperedges, graphs and points."""
