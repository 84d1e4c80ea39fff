"""Products of a sparse matrix with a dense block, and the choice of the form in which one is computed."""
