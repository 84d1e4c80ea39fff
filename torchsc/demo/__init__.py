"""The experiments that `torchsc demo` runs."""
