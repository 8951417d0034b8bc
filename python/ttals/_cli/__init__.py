"""The `ttals` command."""

from .main import main

__all__ = ["main"]
