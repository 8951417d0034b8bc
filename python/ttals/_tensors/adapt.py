"""From whatever the user passes to the solvers' protocol."""

from typing import Any

from .dense import DenseOperand
from .foreign import to_native
from .function import FunctionOperand, FunctionTensor
from .operand import StoredOperand
from .sparse import SparseTensor


def as_operand(tensor: Any) -> StoredOperand | FunctionOperand:
    if isinstance(tensor, StoredOperand):
        return tensor
    if isinstance(tensor, FunctionTensor):
        return FunctionOperand(tensor)
    native = to_native(tensor)
    return native._store if isinstance(native, SparseTensor) else DenseOperand(native)
