"""The values of `method` and `init`, besides "auto". A new method is a new file and a row here."""

from typing import Literal, TypeAlias

from . import starts
from .cross import Cross
from .exact import ExactAls
from .method import Method
from .randomized_svd import RandomizedSvd
from .sampled import SampledAls
from .svd import TtSvd

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (SampledAls, ExactAls, Cross, TtSvd, RandomizedSvd)
}
STARTS = {"random": starts.GAUSSIAN, "svd": starts.SVD, "randomized_svd": starts.RANDOMIZED_SVD}

# The same names, for users' type checkers.
MethodName: TypeAlias = Literal["auto", "sampled", "exact", "cross", "svd", "randomized_svd"]
StartName: TypeAlias = Literal["auto", "random", "svd", "randomized_svd"]
