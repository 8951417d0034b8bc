"""Cores to and from quimb's matrix product states and operators.

An operator's upper indices are its rows, and its lower ones its columns.
"""

import math
from typing import Any

import numpy as np

from .._base.checks import check_numbers
from .._base.extras import import_extra, is_instance
from .._base.refusals import BadTypeError, BadValueError
from .._base.scalars import as_values
from .._base.types import CoreArrays
from .._core.scaling import levelled

STATE, OPERATOR = "MatrixProductState", "MatrixProductOperator"


def to_quimb(cores: CoreArrays) -> Any:
    """Copy 3-way cores into a state, or 4-way cores into an operator."""
    quimb = import_extra("quimb.tensor", "quimb", "to_quimb")
    if cores[0].ndim == 3:
        kind, names = STATE, {"site_ind_id": "k{}"}
    else:
        kind, names = OPERATOR, {"upper_ind_id": "k{}", "lower_ind_id": "b{}"}
    # Before quimb 1.12, the classes' own constructors fail on a single site.
    bonds = [quimb.rand_uuid() for _ in range(len(cores) + 1)]
    network = quimb.TensorNetwork()
    for site, core in enumerate(cores):
        indices = *bonds[site : site + 2], *(name.format(site) for name in names.values())
        network |= quimb.Tensor(np.moveaxis(core, -1, 1).copy(), indices, f"I{site}")
    network.isel_({bonds[0]: 0, bonds[-1]: 0})
    chain = {"site_tag_id": "I{}", "L": len(cores), "cyclic": False}
    return network.view_as_(getattr(quimb, kind), **chain, **names)


def from_quimb(network: Any, kind: str) -> CoreArrays:
    """Read the cores by the names of the indices, as quimb keeps an array's axes in any order."""
    if not is_instance(network, "quimb.tensor", kind):
        raise BadTypeError(f"expected a {kind} of quimb, not {type(network).__name__}")
    sites = list(network.sites)
    identifiers = (network.tag_map.get(network.site_tag(site), ()) for site in sites)
    tensors = [[network.tensor_map[each] for each in some] for some in identifiers]
    if any(len(each) != 1 for each in tensors) or network.num_tensors != len(sites):
        raise BadValueError(
            f"the {kind} must have one tensor at each of its {len(sites)} sites; contract the "
            "tensors of each site, and fill any empty sites"
        )
    cores, left = [], list[str]()
    for at, (site, (tensor,)) in enumerate(zip(sites, tensors, strict=True)):
        if kind == STATE:
            own = [network.site_ind(site)]
        else:
            own = [network.upper_ind(site), network.lower_ind(site)]
        ahead = tensors[at + 1][0].inds if at + 1 < len(sites) else ()
        right = [name for name in tensor.inds if name in ahead]
        if sorted(tensor.inds) != sorted(left + own + right):
            raise BadValueError(
                f"site {site} has the indices {tensor.inds}, but a train's core has only {own} and "
                f"bonds to its neighbours; a cyclic {kind} must first be made an open one"
            )
        array = check_numbers(f"site {site}", tensor.transpose(*left, *own, *right).data)
        sizes = array.shape[len(left) : len(left) + len(own)]
        cores.append(as_values(array).reshape(math.prod(array.shape[: len(left)]), *sizes, -1))
        left = right
    if network.exponent:  # It is a power of ten.
        whole, fraction = divmod(float(network.exponent) * math.log2(10), 1)
        cores = levelled([cores[0] * 2 ** (fraction - 1), *cores[1:]], int(whole) + 1)
    return cores
