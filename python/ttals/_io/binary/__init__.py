"""Binary formats: NumPy's, HDF5, MATLAB's and our own."""
