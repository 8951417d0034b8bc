"""Text formats. Reading takes these steps:

blocks (of whole lines) -> headers and tables (the first block's layout) -> reading (pieces, parsed
in parallel with their indices as written) -> extent (base and shape) -> the tensor.
"""
