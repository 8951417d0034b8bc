"""Text formats. Reading takes these steps:

blocks (of whole lines) -> headers, tables and sniffer (the first block's layout) -> reading
(pieces, parsed in parallel with their indices as written) -> extent (base and shape) -> the tensor.
"""
