"""Reading and writing tensors. Text takes these steps:

streams (decompress) -> blocks (of whole lines) -> headers and tables (the first block's layout)
-> entries (parsed in parallel, indices as written) -> text (base, shape, and the tensor).
"""

from .reader import read
from .writer import write

__all__ = ["read", "write"]
