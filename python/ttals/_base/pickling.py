"""Pickles that name a class by its public name, and so outlive the private layout."""

import pkgutil
from typing import Any, TypeAlias

Reduced: TypeAlias = tuple[Any, ...]


def reduce_publicly(instance: object, *arguments: Any) -> Reduced:
    """The result of `__reduce__` for an instance that its class rebuilds from `arguments`."""
    cls = type(instance)
    return _PublicClass(cls) if cls.__module__.startswith("ttals.") else cls, arguments


class _PublicClass:
    """Unpickles as the class. Changing the class's `__module__` would hide its source instead."""

    def __init__(self, cls: type) -> None:
        self._cls = cls

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._cls(*arguments, **keywords)

    def __reduce__(self) -> Reduced:
        return pkgutil.resolve_name, (f"ttals:{self._cls.__name__}",)
