"""The `torchsc` command. Nothing here imports torch until a command runs."""

from torchsc.cli.commands import main

__all__ = ["main"]
