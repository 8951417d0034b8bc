import json

import pytest

from ttals._cli import main


def test_both_methods_find_the_planted_blocks(capsys):
    assert main(["demo", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    fits = {run["method"]: run["fit"] for run in summary["runs"]}
    assert fits == pytest.approx(
        dict.fromkeys(["sampled", "exact"], summary["planted_fit"]), abs=0.005
    )
