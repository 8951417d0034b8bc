"""A least-squares problem for one core, solved by NumPy."""

import numpy as np

from tensor_cases import design_matrix, planted
from train_cases import random_train
from ttals._core.chain import Chain, Side


class CoreProblem:
    """The least-squares problem for the second core of four."""

    def __init__(self):
        self.array = planted((12, 6, 11, 10), 3, noise=0.5)
        cores = random_train(self.array.shape, 3, seed=9).orthogonalize(1).cores
        self.chains = Chain.of(Side.LEFT, cores[:1]), Chain.of(Side.RIGHT, cores[2:])
        self.current = cores[1].transpose(1, 0, 2)
        self.design = design_matrix(cores, 1)
        self.target = np.moveaxis(self.array, 1, -1).reshape(-1, 6)
        self.best = np.linalg.lstsq(self.design, self.target)[0].T.reshape(6, 3, 3)

    def squared_error(self, core):
        return np.sum((self.design @ core.reshape(6, 9).T - self.target) ** 2)
