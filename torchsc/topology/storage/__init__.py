"""What a complex stores: face tables, weights, node ids, and the rule for implicit triangles."""
