"""The methods and the starts. table.py lists them, and method.py says what a method is."""
