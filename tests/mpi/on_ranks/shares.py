import numpy as np

import ttals
from ttals._mpi.communicator import together
from ttals._mpi.shares import balance

from .cases import SHAPE, dealt, entries, gather, to_dense


def balanced(comm, part):
    with together(comm, "balance") as team:
        return balance(part, team)


def check_shares_have_as_many_trie_nodes_as_each_other(comm, _):
    """The first half of the entries lie in long rows, and the second half in rows of two."""
    array = np.zeros((200, 50, 100))
    array[:4], array[4:, :, :2] = 1, 1
    coords = np.array_split(np.array(array.nonzero()), comm.size, axis=1)[comm.rank]
    share = balanced(comm, ttals.SparseTensor(coords, np.ones(coords.shape[1]), array.shape))
    rows = gather(comm, np.unique(share.coords[:2], axis=1).shape[1])
    assert max(rows) < 1.05 * 200 * 50 / comm.size


def check_shares_are_used_where_they_lie(comm, _):
    part = dealt(comm, *entries())
    share = balanced(comm, ttals.SparseTensor(part.coords, part.values, SHAPE)).map(np.log1p)
    assert balanced(comm, share) is share
    whole = sum(gather(comm, share.to_dense()))
    np.testing.assert_array_equal(whole, np.log1p(to_dense(*entries())))


def check_even_parts_with_the_same_entries_add_up(comm, _):
    for count in (1, 2, 64, 1000):
        part = ttals.SparseTensor([np.arange(count)], np.ones(count))
        whole = sum(gather(comm, balanced(comm, part).to_dense() ** 2))
        np.testing.assert_array_equal(whole, np.full(count, comm.size**2))
