"""Completion of a tensor from its known entries."""
