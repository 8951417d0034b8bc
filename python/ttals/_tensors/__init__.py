"""The kinds of tensor that can be decomposed, behind the capabilities in operand.py."""
