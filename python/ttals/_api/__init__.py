"""The public functions that work in one process or across MPI processes."""
