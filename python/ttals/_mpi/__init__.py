"""A tensor that is spread over MPI processes. mpi4py is imported only once it is used.

lockstep (no process is left waiting) -> communicator (the collectives) -> file_parts and lines
(each process's part of a file) -> shares (evens out sparse parts) -> parts (makes one tensor).
"""
