import numpy as np
import pytest

from tensor_cases import planted
from ttals import complete
from ttals._solvers.completion.gaps import Mask

ARRAY = 5 + planted((24, 24, 8), 2, noise=0.05)
ROW, COLUMN, _ = np.indices(ARRAY.shape)


def mask_of(known):
    return Mask(np.array(np.nonzero(known), np.int32), known.shape)


def test_unknown_entries_are_drawn_uniformly(rng):
    known = rng.random((5, 4, 3)) < 0.5
    counts = np.zeros(known.shape)
    np.add.at(counts, tuple(mask_of(known).unknown_sample(30_000, rng).T), 1)
    np.testing.assert_allclose(counts / 30_000, ~known / np.sum(~known), rtol=0.15)


def test_the_gap_around_an_entry_is_its_box():
    known = np.ones((12, 10, 8), bool)
    known[2:7, 3:5, :] = False
    box = mask_of(known).gap_around(np.array([4, 3, 6]))
    assert (box.corner.tolist(), box.widths.tolist()) == ([2, 3, 0], [5, 2, 8])


@pytest.mark.parametrize("known", [(ROW < 12) == (COLUMN < 12), ROW % 3 == COLUMN % 3])
def test_unconnected_groups_of_slices_get_a_warning(known):
    assert mask_of(known).unconnected_share() == pytest.approx(1)
    with pytest.warns(UserWarning, match="cannot determine 100% of the unknown"):
        complete(np.where(known, ARRAY, np.nan), rng=0, sweeps=30)


def test_one_shared_entry_connects_two_groups():
    known = (ROW < 12) == (COLUMN < 12)
    known[0, -1, 0] = True
    assert mask_of(known).unconnected_share() == 0


@pytest.mark.parametrize(
    "known",
    [ROW <= COLUMN, (ROW % 2 == COLUMN % 2) | (ROW == 0), np.indices(ARRAY.shape).sum(0) % 2 == 0],
    ids=["triangle", "barely connected", "chessboard"],
)
def test_a_gap_too_large_to_imitate_gets_a_warning(known):
    with pytest.warns(UserWarning, match="too large to imitate"):
        complete(np.where(known, ARRAY, np.nan), rng=0, sweeps=30)
