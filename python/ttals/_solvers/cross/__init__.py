"""Cross interpolation of a function, and the averaging of its noise."""
