"""A hook of MkDocs, which makes a page for each name of `api.md`, and links the name to it."""

import re
from typing import Any

from mkdocs.structure.files import File, Files

NAME = re.compile(r"^- `([\w.]+)`:", re.MULTILINE)
SUBCLASSES = ("Batch", "ImplicitComplex")
"""Their pages leave out all that they share with `SimplicialComplex`."""
WITHOUT_CONSTRUCTOR = ("SimplicialComplex", *SUBCLASSES)


def _entry(name: str) -> str:
    options = {"inherited_members": name not in SUBCLASSES, "merge_init_into_class": name not in WITHOUT_CONSTRUCTOR}
    return f"---\ntitle: {name}\n---\n::: torchsc.{name}\n    options: {options}\n"


def on_files(files: Files, config: Any) -> Files:
    for name in NAME.findall(files.get_file_from_path("api.md").content_string):
        files.append(File.generated(config, f"reference/torchsc.{name}.md", content=_entry(name)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    return NAME.sub(r"- [`\1`](reference/torchsc.\1.md):", markdown) if page.file.src_uri == "api.md" else markdown
