"""Hard functions that were written after the cross was tuned, each with its exact tensor.

They show how far its claims hold on what it has not seen. A family that guides a change to the
solver must move to hard_functions.py.
"""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from hard_functions import Case, axes, interleaved, of_array, of_products, quantics, state


def staircase(rng: Generator) -> Case:
    edges, heights = np.sort(rng.random(12)), rng.standard_normal(13)
    return quantics(lambda x: heights[edges.searchsorted(x)])


def table_lookup(rng: Generator) -> Case:
    knots, values = np.sort(rng.random(15)), rng.random(15)
    return quantics(lambda x: np.interp(x, knots, values))


def cusps(rng: Generator) -> Case:
    return quantics(lambda x: sum(np.sqrt(abs(x - place)) for place in rng.random(3)))


def wave_packet(rng: Generator) -> Case:
    place = rng.uniform(0.1, 0.9)
    return quantics(lambda x: x + np.exp(-(((x - place) / 1e-3) ** 2)) * np.cos(2e4 * x))


def fermi_edge(rng: Generator) -> Case:
    level = rng.uniform(0.2, 0.8)
    return quantics(lambda x: np.cos(5 * x) * (1 - np.tanh((x - level) / 1e-5)))


def half_plane(rng: Generator) -> Case:
    offset = rng.uniform(-0.5, 0.5)
    return interleaved(lambda x, y: np.exp(-x * y) * (1 + (x - y > offset)))


def basket_option(rng: Generator) -> Case:
    prices = (np.exp(0.5 * x) for x in axes(6, 14))
    return of_array(np.maximum(sum(prices) / 6 - rng.uniform(1.2, 1.4), 0))


def failure_region(rng: Generator) -> Case:
    return of_array(sum(axes(7, 9)) > rng.uniform(5.2, 5.7))


def corner_peak(rng: Generator) -> Case:
    slopes = rng.uniform(1, 8, 6)
    return of_array((1 + sum(map(np.multiply, slopes, axes(6, 14)))) ** -7.0)


def cut_exponential(rng: Generator) -> Case:
    """Genz's discontinuous integrand, on a constant background."""
    x = np.linspace(0, 1, 24)
    term = np.exp(rng.uniform(0, 1, (10, 1)) * x)
    term[:4] *= x < rng.uniform(0.15, 0.5, (4, 1))
    return of_products(np.stack([term, np.ones_like(term)]))


def decision_tree(rng: Generator) -> Case:
    """The sum of eight rules, each of which tests three of twelve features."""
    terms = np.ones((8, 12, 10))
    for term in terms:
        term[rng.choice(12, 3, replace=False)] = np.arange(10) < rng.integers(2, 8, (3, 1))
    return of_products(terms)


def closest_pair(rng: Generator) -> Case:
    x = [each + rng.uniform(0, 0.01) for each in axes(5, 22)]
    return of_array(reduce(np.minimum, (abs(a - b) for a, b in pairwise(x))))


def domain_walls(rng: Generator) -> Case:
    return state(1 * (np.arange(32) >= rng.choice(33, (6, 1), replace=False)))


CASES: dict[str, Callable[[Generator], Case]] = {
    "staircase": staircase,
    "table lookup": table_lookup,
    "cusps": cusps,
    "wave packet": wave_packet,
    "Fermi edge": fermi_edge,
    "interleaved half-plane": half_plane,
    "basket option": basket_option,
    "failure region": failure_region,
    "corner peak": corner_peak,
    "cut exponential": cut_exponential,
    "decision tree": decision_tree,
    "closest pair": closest_pair,
    "domain walls": domain_walls,
}
