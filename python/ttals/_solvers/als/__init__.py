"""Alternating least squares, with an exact or a sampled update."""
