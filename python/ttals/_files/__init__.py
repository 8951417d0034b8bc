"""Reading and writing tensors. Text takes these steps:

streams (decompress) -> blocks (of whole lines) -> headers and tables (the first block's layout)
-> entries (parsed in parallel, indices as written) -> extent (base and shape) -> text (the tensor).
"""
