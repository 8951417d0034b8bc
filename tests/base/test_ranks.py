import numpy as np
import pytest

from ttals._base.ranks import check_mode_ranks, check_ranks, parameter_count


@pytest.mark.parametrize("rank", [2, np.int64(2), [2, 2], (1, 2, 2, 1), np.array([2, 2])])
def test_every_accepted_form_means_the_same(rank):
    assert check_ranks(rank, (5, 6, 7)) == (1, 2, 2, 1)


def test_ranks_are_clipped_to_the_shape_and_to_their_neighbours():
    assert check_ranks(3, (2,) * 6) == (1, 2, 3, 3, 3, 2, 1)
    assert check_ranks([1, 9, 9], (9, 2, 9, 9)) == (1, 1, 2, 9, 1)
    assert check_ranks(4, (5,)) == (1, 1)


@pytest.mark.parametrize(
    ("rank", "kind"),
    [
        (0, ValueError),
        (-1, ValueError),
        ([2], ValueError),
        ([2, 2, 2, 2], ValueError),
        ([2, 0], ValueError),
        (2.5, TypeError),
        (True, TypeError),
        ("2", TypeError),
        ([2, 2.0], TypeError),
    ],
)
def test_a_bad_rank_is_shown_the_accepted_forms(rank, kind):
    with pytest.raises(kind, match=r"a positive integer, a list of 2 of them .* or a list of 4"):
        check_ranks(rank, (5, 6, 7))


def test_a_fraction_is_pointed_to_max_error():
    with pytest.raises(TypeError, match="max_error="):
        check_ranks(0.01, (3, 4))


@pytest.mark.parametrize(
    "given", [3, np.int64(3), [None, 3, 3, None], np.array([None, 3, 3, None])]
)
def test_one_mode_rank_applies_to_the_inner_cores(given):
    ranks = (1, 2, 2, 2, 1)
    assert check_mode_ranks(given, ranks, (9,) * 4) == (ranks, (None, 3, 3, None))
    assert parameter_count(ranks, (9,) * 4, (None, 3, 3, None)) == 2 * 18 + 2 * (27 + 12)


def test_mode_ranks_and_ranks_are_clipped_to_each_other():
    assert check_mode_ranks(99, (1, 2, 3, 1), (9, 50, 9)) == ((1, 2, 3, 1), (None, 6, None))
    assert check_mode_ranks(99, (1, 3, 3, 1), (9, 5, 9)) == ((1, 3, 3, 1), (None, 5, None))
    assert check_mode_ranks([2, 2, 9], (1, 8, 8, 1), (9, 9, 9)) == ((1, 2, 4, 1), (2, 2, 4))


@pytest.mark.parametrize("given", [0, -1, [], [2], [None, 0, None], [1, 2, 2, 1]])
def test_bad_mode_ranks_are_refused(given):
    with pytest.raises(ValueError, match=r"mode_rank must be .* a list of 3 items"):
        check_mode_ranks(given, (1, 2, 2, 1), (5, 6, 7))


@pytest.mark.parametrize(
    "given", [2.0, True, "2", [None, 2.5, None], {1: 2, 2: 2, 3: 2}, [[2]] * 3]
)
def test_mode_ranks_of_other_types_are_refused(given):
    with pytest.raises(TypeError, match="mode_rank must be"):
        check_mode_ranks(given, (1, 2, 2, 1), (5, 6, 7))
