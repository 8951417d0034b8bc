"""The kinds of tensor that can be decomposed."""
