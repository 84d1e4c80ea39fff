"""A hook of MkDocs, which turns formulas into MathML. Browsers draw that themselves, so the site works offline."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

FORMULA = re.compile(r'(?<=class="arithmatex">)\\([(\[])(.*?)\\[)\]](?=</)', re.DOTALL)
"""What the extension arithmatex makes of $...$, with round brackets, and of $$...$$, with square ones."""


def _as_mathml(formula: re.Match[str]) -> str:
    return convert(html.unescape(formula[2]), display="inline" if formula[1] == "(" else "block")


def on_page_content(content: str, **_: Any) -> str:
    return FORMULA.sub(_as_mathml, content)
