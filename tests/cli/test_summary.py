import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from train_cases import random_train
from ttals import Result, Sweep
from ttals._cli.summary import check_summary_file, save_summary

HISTORY = [Sweep(0, 1.0, None), Sweep(1, 0.5, 0.75)]


@pytest.mark.parametrize(
    ("name", "start", "order", "history"),
    [("a.png", b"\x89PNG", 2, HISTORY), ("a", b"\x89PNG", 1, []), ("a.pdf", b"%PDF", 1, HISTORY)],
)
def test_a_summary_is_written_without_a_window(tmp_path, name, start, order, history):
    result = Result(random_train((3,) * order, 2), 0.75, "exact", "sweeps", history)
    windows = pyplot.get_fignums()
    save_summary(result, tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert pyplot.get_fignums() == windows


def test_a_summary_of_400_modes_shows_the_first_few(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *args, **kwargs: figures.append(figure))
    result = Result(random_train((2,) * 400, 1), 0.75, "exact", "sweeps", HISTORY)
    save_summary(result, tmp_path / "a.png")
    assert [ax.get_xlabel() for ax in figures[0].axes[:3]] == ["seconds", "mode 0", "mode 1"]
    assert figures[0].get_suptitle() == "fit 0.7500, largest rank 1, 11 of 400 modes"


def test_a_summarys_name_must_give_a_picture_format():
    assert check_summary_file("fit.SVG") == "svg"
    with pytest.raises(ValueError, match=r"fit\.npz; end its name in \.png"):
        check_summary_file("fit.npz")
