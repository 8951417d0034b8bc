"""MkDocs hooks that bring pages from outside docs/ into the site, with their links."""

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
OUTSIDE = {
    "index.md": ROOT / "README.md",
    "contributing.md": ROOT / "CONTRIBUTING.md",
    "running-benchmarks.md": ROOT / "bench/README.md",
    "eigen.md": ROOT / "third_party/README.md",
    "licence.md": ROOT / "LICENSE",
}
PLACES = {source: DOCS / name for name, source in OUTSIDE.items()}
LOCAL_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#]+")


def on_files(files: Files, config: Any) -> None:
    for name, source in OUTSIDE.items():
        files.append(File.generated(config, name, abs_src_path=str(source)))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    source, place = Path(page.file.abs_src_path), DOCS / page.file.src_uri

    def moved(link: re.Match[str]) -> str:
        target = (source.parent / link[0]).resolve()
        return os.path.relpath(PLACES.get(target, target), place.parent)

    return LOCAL_LINK.sub(moved, markdown)
