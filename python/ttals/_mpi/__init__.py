"""Decomposing a tensor that is spread over MPI ranks. mpi4py is imported only once it is used.

lockstep (no rank is left waiting) -> team (the collectives) -> reading and text (each rank's part
of a file) -> shares (of a sparse tensor) or slab (of a dense one) -> operand (adds up answers).
"""
