"""A NumPy array with the names and labels that its file gave it."""

from typing import Any

import numpy as np

from .._base.labelling import Labelled, Labelling


class LabelledArray(Labelled, np.ndarray):
    """Elementwise arithmetic keeps the labels. Anything else may move entries, and drops them."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        known = [each for each in inputs if isinstance(each, LabelledArray) and each._labelling]
        if outputs := options.get("out"):
            options["out"] = tuple(map(_bare, outputs))
        if "where" in options:
            options["where"] = _bare(options["where"])
        result = getattr(ufunc, method)(*map(_bare, inputs), **options)
        if outputs and len(outputs) == 1:
            return outputs[0]
        is_elementwise = method == "__call__" and not ufunc.signature and type(result) is np.ndarray
        whole = [each._labelling for each in known if is_elementwise and each.shape == result.shape]
        if not whole or any(map(whole[0].conflict, whole[1:])):
            return result
        return with_labels(result, whole[0].for_other_values())

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Pickle as a plain array, which needs no private class to open."""
        return np.asarray(self).__reduce_ex__(protocol)


class LabelledMap(LabelledArray, np.memmap):
    pass


def with_labels(array: np.ndarray, labelling: Labelling) -> np.ndarray:
    if not labelling:
        return array
    view = array.view(LabelledMap if isinstance(array, np.memmap) else LabelledArray)
    view._labelling = labelling
    return view


def _bare(operand: Any) -> Any:
    return np.asarray(operand) if isinstance(operand, LabelledArray) else operand
