"""Build the manual as a site in build/site, or with `serve` show it in a browser.

Zensical takes its pages from one folder. So they are first gathered there, along with those
from outside docs/.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DOCS, GATHERED = ROOT / "docs", ROOT / "build/pages"
OUTSIDE = {
    ROOT / "README.md": "index.md",
    ROOT / "CHANGELOG.md": "changes.md",
    ROOT / "CONTRIBUTING.md": "contributing.md",
    ROOT / "bench/README.md": "running-benchmarks.md",
    ROOT / "third_party/README.md": "third-party.md",
    ROOT / "LICENSE": "licence.md",
}
LOCAL_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#]+")


def place_of(source: Path) -> Path:
    return GATHERED / (OUTSIDE.get(source) or source.relative_to(DOCS))


def gather(source: Path) -> None:
    def moved(link: re.Match[str]) -> str:
        target = place_of((source.parent / link[0]).resolve())
        return Path(os.path.relpath(target, place_of(source).parent)).as_posix()

    place_of(source).write_text(LOCAL_LINK.sub(moved, source.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    shutil.rmtree(GATHERED, ignore_errors=True)
    shutil.copytree(DOCS, GATHERED)
    for page in *DOCS.rglob("*.md"), *OUTSIDE:
        gather(page)
    command = sys.argv[1:] or ["build", "--clean", "--strict"]
    sys.exit(subprocess.call([sys.executable, "-m", "zensical", *command], cwd=ROOT))
