"""Functions on which a cross tends to claim success falsely, each with its exact tensor.

The search was tuned on these. Those in untuned_functions.py have played no part in that.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

import ttals
from ttals._base.types import Floats

BITS = 21


class Case(NamedTuple):
    truth: ttals.TensorTrain | Floats
    function: Callable[[np.ndarray], Floats]


def of_array(array: np.ndarray) -> Case:
    values = array.astype(float)
    return Case(values, lambda index: values[tuple(index.T)])


def of_products(terms: Floats) -> Case:
    """Sum over terms of the product over modes of terms[term, mode, index]."""
    trains = (ttals.TensorTrain(term[:, None, :, None]) for term in terms)
    modes = np.arange(terms.shape[1])
    return Case(sum(trains), lambda index: terms[:, modes, index].prod(axis=2).sum(axis=0))


def gaussians(centres: Floats, widths: Floats, heights: Floats, size: int) -> Case:
    distances = np.linspace(0, 1, size) - centres[:, :, None]
    terms = np.exp(-((distances / np.reshape(widths, (-1, 1, 1))) ** 2))
    terms[:, 0] *= np.reshape(heights, (-1, 1))
    return of_products(terms)


def boxes(corners: np.ndarray, side: int, size: int) -> Case:
    offsets = np.arange(size) - corners[:, :, None]
    return of_products(1.0 * ((offsets >= 0) & (offsets < side)))


def state(strings: np.ndarray) -> Case:
    return of_products(np.eye(2)[strings])


def axes(order: int, size: int) -> list[Floats]:
    return list(np.meshgrid(*[np.linspace(0, 1, size)] * order, indexing="ij", sparse=True))


def quantics(of_x: Callable[[Floats], Floats]) -> Case:
    return of_array(of_x(np.arange(2**BITS) / 2**BITS).reshape((2,) * BITS))


def ball(order: int, size: int, rng: np.random.Generator) -> Case:
    centre = rng.uniform(0.45, 0.55, order)
    return of_array(
        sum((x - at) ** 2 for x, at in zip(axes(order, size), centre, strict=True)) < 0.15
    )


def ridge(rng: np.random.Generator) -> Case:
    x, y, z, w = axes(4, 40)
    return of_array(np.exp(-(((x - w - rng.uniform(-0.3, 0.3)) / 0.03) ** 2)) + 0.1 * y * z)


def step(rng: np.random.Generator) -> Case:
    edge = rng.random()
    return quantics(lambda x: np.where(x < edge, np.cos(3 * x), 2 + x))


def spike(rng: np.random.Generator) -> Case:
    place = rng.random()
    return quantics(lambda x: np.exp(-x) + 1 / (1 + ((x - place) / 1e-5) ** 2))


def interleaved(of_xy: Callable[[Floats, Floats], Floats]) -> Case:
    """Quantics in two variables, whose digits take turns."""
    bits = (BITS + 1) // 2
    digits = of_xy(*axes(2, 2**bits)).reshape((2,) * 2 * bits)
    return of_array(digits.transpose(np.arange(2 * bits).reshape(2, bits).T.ravel()))


def rectangle(rng: np.random.Generator) -> Case:
    (a, b), (c, d) = rng.uniform(0.4, 0.6, 2), rng.uniform(0.1, 0.35, 2)
    return interleaved(lambda x, y: np.cos(x + 2 * y) + (abs(x - a) < c) * (abs(y - b) < d))


CASES: dict[str, Callable[[np.random.Generator], Case]] = {
    "two peaks": lambda rng: gaussians(np.repeat([[0.25], [0.75]], 6, 1), 0.06, [1, 0.9], 32),
    "six peaks": lambda rng: gaussians(rng.random((6, 7)), 0.07, rng.uniform(0.1, 1, 6), 32),
    "wide and narrow": lambda rng: gaussians(rng.random((2, 5)), [0.12, 0.06], [1, 1], 40),
    "underflowing peak": lambda rng: gaussians(rng.random((1, 10)), 0.03, [1], 100),
    "small box": lambda rng: boxes(rng.integers(22, size=(1, 7)), 10, 32),
    "three boxes": lambda rng: boxes(rng.integers(22, size=(3, 6)), 10, 32),
    "ball in 3-D": lambda rng: ball(3, 96, rng),
    "ball in 5-D": lambda rng: ball(5, 16, rng),
    "ridge": ridge,
    "kink": lambda rng: of_array(np.abs(sum(axes(6, 11)) - rng.uniform(1, 5))),
    "maximum": lambda rng: of_array(reduce(np.maximum, axes(5, 18))),
    "quantics step": step,
    "quantics spike": spike,
    "square wave": lambda rng: quantics(lambda x: np.sign(np.sin(rng.uniform(15, 60) * x))),
    "pulse": lambda rng: quantics(lambda x: np.cos(x) + (abs(x - rng.uniform(0.1, 0.9)) < 0.01)),
    "interleaved rectangle": rectangle,
    "GHZ state": lambda rng: state(np.repeat([[0], [1]], 40, 1)),
    "W state": lambda rng: state(np.eye(30, dtype=int)),
    "cat of zigzags": lambda rng: state((np.arange(36) + np.c_[[0, 1]]) % 2),
}
