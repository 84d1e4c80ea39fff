"""Draws the pictures of the docs, by running the pages and the example that make them."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

from benchmarks.harness import DOCS
from examples import pictures

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in [DOCS / "spectra.md", *sorted((DOCS / "tutorials").glob("*.md"))]:
            exec("\n".join(re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text())), {})
        pictures.main(Path(folder))
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, DOCS / "images")
