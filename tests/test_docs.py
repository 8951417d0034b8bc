"""Every Python example in the docs and the docstrings runs."""

import doctest
import re
from decimal import Decimal
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import ttals

ROOT = Path(__file__).parent.parent
# An example, and what it prints.
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
DECIMAL = re.compile(r"\d+\.\d+(?:e[-+]\d+)?")
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def assert_reads_alike(printed, shown):
    """Roundoff differs between CPUs and steers random runs, so the last decimal may be off by 2."""
    assert DECIMAL.sub("#", printed).split() == DECIMAL.sub("#", shown).split()
    for found, wanted in zip(DECIMAL.findall(printed), DECIMAL.findall(shown), strict=True):
        assert (
            abs(Decimal(found) - Decimal(wanted)).scaleb(-Decimal(wanted).as_tuple().exponent) <= 2
        )


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_a_pages_examples_print_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    namespace = {}
    for example, shown in EXAMPLE.findall(page.read_text("utf-8")):
        exec(compile(example, str(page), "exec"), namespace)
        printed = capsys.readouterr().out
        assert_reads_alike(printed, shown)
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
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    ]
    assert links
    assert [link for link in links if not link.exists()] == []


def test_the_api_reference_lists_every_public_name():
    listed = re.findall(
        r"^::: ttals\.(\w+)", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE
    )
    assert sorted(listed) == sorted(ttals.__all__)


def test_the_citation_has_the_packages_version():
    assert f"\nversion: {ttals.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
