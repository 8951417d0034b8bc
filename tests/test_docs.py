"""Every Python example in the docs and the docstrings runs."""

import doctest
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import ttals

ROOT = Path(__file__).parent.parent
# An example, and what it prints.
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda page: page.name
)
def test_a_pages_examples_print_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    namespace = {}
    for example, shown in EXAMPLE.findall(page.read_text()):
        exec(compile(example, str(page), "exec"), namespace)
        printed = capsys.readouterr().out
        assert not shown or printed.split() == shown.split()
    plt.close("all")
    assert "ttals" in namespace


def test_docstring_examples_print_what_they_show():
    runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
    for name in ttals.__all__:
        runner.run(
            parser.get_doctest(getattr(ttals, name).__doc__, dict(vars(ttals)), name, None, 0)
        )
    assert runner.tries > 0
    assert runner.failures == 0


def test_links_between_pages_lead_somewhere():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    ]
    assert links
    assert [link for link in links if not link.exists()] == []


def test_the_api_reference_lists_every_public_name():
    listed = re.findall(r"^::: ttals\.(\w+)", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(ttals.__all__)


def test_the_citation_has_the_packages_version():
    assert f"\nversion: {ttals.__version__}\n" in (ROOT / "CITATION.cff").read_text()
