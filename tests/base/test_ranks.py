import numpy as np
import pytest

from ttals._base.ranks import check_ranks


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
