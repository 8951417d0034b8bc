"""`pytest --disable PART` makes one update or start do nothing. Its tests must then fail."""

from numpy.random import default_rng

from ttals._core.random_trains import random_train
from ttals._driver import policies
from ttals._methods import (
    cross,
    exact,
    floor,
    gibbs,
    global_search,
    method,
    randomized_svd,
    sampled,
    stand_in,
    starts,
    svd,
)


def _keep_current(*arguments):
    return arguments[-1].formed()


def _unfitted(tensor, ranks, rng):
    """A start that has not looked at the tensor."""
    shape = getattr(tensor, "tensor", tensor).shape
    return random_train(shape, ranks, rng.standard_normal)


def _unfitted_stand_in(self, train):
    return random_train(self.slices.shape, train.ranks, default_rng(0).standard_normal)


def _unfitted_cores(self, ranks, max_error, rng):
    train = _unfitted(self, ranks, rng)
    return train.cores(), self.tensor.fit_meter(rng)(train).value


PARTS = {
    "sampled": (sampled.SampledUpdate, "__call__", _keep_current),
    "exact": (exact.ExactAls, "_update", _keep_current),
    "cross": (cross.Cross, "_next_ranks", lambda self, progress: map(len, progress.pivots)),
    "global_search": (global_search.GlobalSearch, "misses", lambda *arguments: []),
    "completion": (gibbs.GibbsUpdate, "__call__", _keep_current),
    "svd": (svd.TtSvd, "solve", _unfitted_cores),
    "randomized_svd": (randomized_svd.RandomizedSvd, "solve", _unfitted_cores),
    "spare_ranks_start": (exact.ExactAls, "start", _unfitted),
    "sample_start": (stand_in.StandIn, "at_full_size", _unfitted_stand_in),
    "floor": (floor, "rival_fibres", lambda tensor, train: None),
    "worst_entries": (policies, "with_worst_entries", lambda *arguments: None),
    "growth_start": (method.SweepMethod, "start_for_growth", _unfitted),
    "fibre_start": (sampled, "fibre_start", _unfitted),
    "given_start": (starts, "given_start", lambda cores: starts.Start(_unfitted)),
    **{
        f"{name.lower()}_start": (getattr(starts, name), "build", _unfitted)
        for name in ("GAUSSIAN", "SVD", "TINY", "RANDOMIZED_SVD", "COARSE")
    },
}
