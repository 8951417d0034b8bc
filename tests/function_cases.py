"""Functions for tests, which record what they were asked."""

import numpy as np

from ttals import FunctionTensor


class Recorded:
    def __init__(self, function, shape, hints=None):
        self.function, self.batches = function, []
        self.tensor = FunctionTensor(self, shape, hints)

    def __call__(self, index):
        self.batches.append(index.copy())
        return self.function(index)

    @property
    def count(self):
        return sum(map(len, self.batches))

    def error(self, train):
        points = np.random.default_rng(99).integers(train.shape, size=(20_000, len(train.shape)))
        values = self.function(points)
        scale = np.abs(values).max()
        return np.linalg.norm((train.entries(points) - values) / scale) / np.linalg.norm(
            values / scale
        )


def reciprocal(index):
    return 1 / (1 + index.sum(axis=1) / 9)


def bump(size, centre, width):
    return np.exp(-(((np.linspace(0, 1, size) - centre) / width) ** 2))
