import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from label_cases import grid, train_of
from train_cases import assert_close, random_train
from ttals import Sweep, TensorTrain
from ttals._train.plots import plot_history

matplotlib.use("agg")

HISTORY = [Sweep(1, 1.0, 0.5), Sweep(2, 2.0, None), Sweep(3, 0.5, 0.75)]


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_history_shows_evaluated_fits_against_all_the_time_spent(ax):
    assert plot_history(HISTORY, ax) is ax
    assert ax.lines[0].get_xydata().tolist() == [[1.0, 0.5], [3.5, 0.75]]


def test_a_mode_shows_its_patterns_in_order_of_weight():
    waves = np.array([[0.6, 0, 0.8], [0, -1, 0]])
    train = TensorTrain([np.diag([1.0, 3.0])[None], waves[..., None]])
    ax = train.plot(-1)
    pyplot.close(ax.figure)
    assert_close([line.get_ydata() for line in ax.lines], np.abs(waves[::-1]))
    assert [line.get_label() for line in ax.lines] == ["pattern 1 (90%)", "pattern 2 (10%)"]
    assert ax.get_xlabel() == "mode 1"


@pytest.mark.parametrize("labels", [np.array([1, 2, 10]), np.array([0, 1, 9], "datetime64[D]")])
def test_rising_numbers_and_dates_lie_to_scale(ax, labels):
    random_train((3, 4), 2).plot(0, labels=labels, count=1, ax=ax)
    (line,) = ax.lines
    assert np.diff(line.get_xydata()[:, 0]).tolist() == [1, 8]


@pytest.mark.parametrize("labels", [["b", "$a^$", "c"], [3, 1, 2]])
def test_other_labels_name_the_ticks(ax, labels):
    random_train((3, 4), 2).plot(0, labels=labels, ax=ax).figure.draw_without_rendering()
    assert [tick.get_text() for tick in ax.get_xticklabels()] == list(map(str, labels))


def test_many_names_are_drawn_as_bars_of_the_heaviest(ax, rng):
    weights = rng.permutation(1000) + 1.0
    TensorTrain([weights.reshape(1, -1, 1)]).plot(0, labels=[f"w{w:g}" for w in weights], ax=ax)
    heaviest = np.arange(1000, 985, -1)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == [f"w{w}" for w in heaviest]
    assert_close([bar.get_height() for bar in ax.patches], heaviest / np.linalg.norm(weights))
    assert ax.get_xlabel() == "mode 0 (the heaviest 15 of 1,000)"


def test_a_trains_own_labels_are_drawn_and_long_ones_are_cut(ax):
    train_of(grid(city=["a" * 50 + "z", "b"])).plot("city", ax=ax)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["aaaaaaaaaa…aaaaaaaaz", "b"]
    assert (ax.get_xlabel(), len(ax.lines)) == ("city", 0)
    assert "share of the train's squared norm" in ax.get_legend().get_title().get_text()


def test_a_zero_train_has_no_patterns(ax):
    assert not (0 * random_train((3, 4), 2)).plot(0, ax=ax).lines


def test_labels_must_match_the_mode():
    with pytest.raises(ValueError, match="each of the 4 indices of mode 1"):
        random_train((3, 4), 2).plot(1, labels=["a", "b", "c"])


def test_without_matplotlib_the_error_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"ttals\[plot\]"):
        random_train((3, 4), 2).plot(0)


def test_identifiers_are_bars_but_a_numbered_scale_is_a_line(rng):
    def is_line(name, labels, values):
        train = TensorTrain([values.reshape(1, -1, 1)], labels={name: labels})
        return bool(train.plot(0, ax=Figure().add_subplot()).lines)

    rough, smooth = rng.normal(size=80), np.sin(np.arange(80) / 9)
    assert is_line("step", np.arange(80), smooth)
    assert not is_line("store_id", np.arange(80), smooth)
    assert not is_line("user", np.arange(80), rough)
    assert not is_line("postcode", np.cumsum(rng.integers(1, 99, 20)), rough[:20])


def test_a_fields_mean_is_not_drawn_as_a_pattern(ax):
    (train := 290 + random_train((30, 8), 3)).plot(0, ax=ax)
    vectors = np.linalg.svd(train.to_dense() - train.to_dense().mean(axis=0))[0]
    assert_close(np.abs([line.get_ydata() for line in ax.lines]), np.abs(vectors.T[:3]), 1e-8)
    assert "% of variance" in ax.lines[0].get_label()


def test_a_legend_stays_within_its_panel():
    figure = Figure((7, 3), layout="constrained")
    axes = [random_train((9, 9), 3).plot(0, ax=each) for each in figure.subplots(1, 3)]
    figure.draw_without_rendering()
    boxes = [each.get_legend().get_window_extent() for each in axes]
    assert not any(map(type(boxes[0]).overlaps, boxes, boxes[1:]))
