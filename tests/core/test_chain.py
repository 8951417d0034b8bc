import numpy as np

from tensor_cases import chain_matrix, orthonormal_cores
from train_cases import assert_close
from ttals._core.chain import Chain, Environments, Side
from ttals._core.core import PlainCore


def test_environments_are_redone_only_from_the_first_new_core(rng):
    depths = []

    def extend(side, depth, rows, core):
        depths.append(depth)
        return np.einsum("pa,iab->pib", rows, core.array()).reshape(-1, core.shape[2])

    old, new = (list(map(PlainCore, orthonormal_cores((4, 3, 5), [2] * 3, rng))) for _ in range(2))
    environments = Environments(extend)
    for cores, redone in (old, [0, 1, 2]), (old[:2], []), ([old[0], *new[1:]], [1, 2]), ([], []):
        depths.clear()
        chain = Chain(Side.LEFT, tuple(cores))
        assert_close(environments.of(chain), chain_matrix(chain.arrays()))
        assert depths == redone
