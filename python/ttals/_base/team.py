"""The processes that share a decomposition."""

from typing import TypeVar

Value = TypeVar("Value")


class Team:
    """One process on its own. `MpiTeam` overrides each method."""

    is_root = True  # the process that prints and writes

    def broadcast_from_root(self, value: Value) -> Value:
        """Return the root's value, so that rounding or clocks never make the processes differ."""
        return value

    def gather(self, value: Value) -> list[Value]:
        """Return every process's value, in order. It should be small."""
        return [value]
