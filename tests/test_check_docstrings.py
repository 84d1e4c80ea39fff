"""The check of docstrings in `make lint` finds each kind of gap."""

import runpy

import pytest
from test_docs import ROOT

faults_of = runpy.run_path(str(ROOT / ".ci/check_docstrings.py"))["faults_of"]

COMPLETE = """Scale a number.

Args:
    x: The number.
    factor: What to multiply it by. The entry may take
        several lines.

Returns:
    The product.
"""


@pytest.mark.parametrize(
    "old, new, faults",
    [
        ("", "", []),
        ("    x: The number.\n", "", ["`Args:` has no entry for x"]),
        ("The number.", "As for `other`.", ["the entry for x refers elsewhere"]),
        ("    x:", "    y: Gone.\n    x:", ["`Args:` has an entry for y, which is no argument"]),
        ("Returns:", "Notes:", ["it has neither `Returns:` nor `Shapes:`"]),
    ],
)
def test_a_gap_in_a_docstring_is_named(old, new, faults):
    def scale(x, factor=2) -> float:
        return x * factor

    scale.__doc__ = COMPLETE.replace(old, new)
    assert faults_of(scale) == faults
