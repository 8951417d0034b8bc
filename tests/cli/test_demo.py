import json

import pytest

from ttals._cli import main


def test_every_run_finds_the_planted_topics_and_sampling_does_the_climbing(capsys):
    assert main(["demo", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    runs = {(run["method"], run["init"]): run for run in summary["runs"]}
    expected = dict.fromkeys(
        [("sampled", "random"), ("sampled", "auto"), ("exact", "auto")], summary["planted_fit"]
    )
    assert {name: run["fit"] for name, run in runs.items()} == pytest.approx(expected, abs=0.005)
    assert runs["sampled", "random"]["fits"][0] < 0.8 * summary["planted_fit"]


def test_its_text_has_real_line_breaks(capsys):
    assert main(["demo"]) == 0
    assert "so their fits\nare estimates" in capsys.readouterr().out
