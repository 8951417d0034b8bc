"""The model of running time from which "auto" chooses a method.

Costs are in nanoseconds on the machine where the coefficients were fitted. They come from sizes and
never from clocks, so a choice can be repeated, and only their ratios matter. bench/crossover.py
prints them beside measured times.
"""

import math
from itertools import pairwise

from .._base.types import Ranks, Shape
from .._solvers.settings import AutoSettings, FirstCallSettings
from .._solvers.svd.tt_svd import svd_steps
from .._sources.protocols import Sizes


class DenseCosts:
    def __init__(self, shape: Shape, sizes: Sizes, ranks: Ranks) -> None:
        self.shape, self.sizes, self.ranks, self.rank = shape, sizes, ranks, max(ranks)

    def exact_sweep(self) -> float:
        return 2 * self._product() + self._trie_products() + self._qr()

    def sampled_sweep(self, samples: int) -> float:
        order = len(self.shape)
        draws = (order - 1) * samples * order * (100 + 0.5 * self.rank**2)
        return draws + self._gather(samples) + 2 * self._qr()

    def exact_fit(self) -> float:
        return self._product() + self._trie_products() / 2

    def sweeps_per_fit(self, samples: int) -> int:
        """Count the sampled sweeps beside which one exact fit takes little time."""
        ratio = self.exact_fit() / self.sampled_sweep(samples)
        return max(1, round(AutoSettings.SWEEP_TIME_PER_FIT * ratio))

    def tt_svd(self) -> float:
        """Count each unfolding's Gram matrix, and its eigenvectors."""
        sides = (sorted(step[:2]) for step in svd_steps(self.shape, self.ranks))
        return sum(short * long * (1 + 0.022 * short) + 0.3 * short**3 for short, long in sides)

    def _product(self) -> float:
        """Count a product of an unfolding with as many vectors as the rank."""
        return (0.6 + 0.04 * self.rank) * self.sizes.entries

    def _gather(self, samples: int) -> float:
        return 18.0 * samples * sum(self.shape)

    def _trie_products(self) -> float:
        return self.sizes.nodes * (4 * self.rank + 1.2 * self.rank**2)

    def _qr(self) -> float:
        """Count two QRs of each core, with the fixed cost of the calls."""
        cores = zip(self.shape, pairwise(self.ranks), strict=True)
        return sum(4e5 + size * a * b * (6 + 0.2 * max(a, b)) for size, (a, b) in cores)


class SparseCosts(DenseCosts):
    def on_tries(self, sweeps: float) -> float:
        """Count exact sweeps, and the building of their tries."""
        return 15.0 * self.sizes.entries + sweeps * self.exact_sweep()

    def building_fibre_indexes(self) -> float:
        return 35.0 * len(self.shape) * self.sizes.entries

    def reading_index(self) -> float:
        return 5.0 * self.sizes.entries

    def exact_fit(self) -> float:
        entries, _, prefixes = self.sizes
        return (5 + 0.7 * self.rank) * entries + (6 + 0.15 * self.rank**2) * prefixes

    def damped_sweeps(self, samples: int) -> float:
        """Count a whole schedule, whose sweeps update each core once and mostly draw fewer rows."""
        return 4 * self.sampled_sweep(samples)

    def streamed_sweep(self) -> float:
        return len(self.shape) * (self.exact_fit() + 0.3 * self.rank**2 * self.sizes.prefixes)

    def thinned_start(self, sizes: Sizes) -> float:
        """Count the passes that make a thinned copy of these sizes, and the sweeps over it."""
        sweeps = len(FirstCallSettings.THINNED_STEPS)
        return 25.0 * self.sizes.entries + SparseCosts(self.shape, sizes, self.ranks).on_tries(
            sweeps
        )

    def _product(self) -> float:
        return (1.5 + 0.2 * self.rank) * self.sizes.entries

    def _trie_products(self) -> float:
        return self.sizes.nodes * (4 * self.rank + 0.45 * self.rank**2)

    def _gather(self, samples: int) -> float:
        """The draws favour heavy fibres, whose length grows more slowly than the tensor."""
        return math.sqrt(samples * self.sizes.entries) * (50 + 16 * self.rank)
