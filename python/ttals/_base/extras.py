"""Optional dependencies, imported on first use."""

import importlib
import sys
from typing import Any


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say which install command provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}: run `pip install {package}`, "
            f'or install ttals with its extra: `pip install "ttals[{extra}]"`'
        ) from error


def import_optional(module: str) -> Any:
    """Import `module`, or return None if it is not installed."""
    try:
        return importlib.import_module(module)
    except ImportError:
        return None


def import_faster(faster: str, standard: str) -> Any:
    """A faster stand-in for a standard module, on the platforms that have it."""
    return import_optional(faster) or importlib.import_module(standard)


def is_instance(obj: object, module: str, *class_names: str) -> bool:
    """Test for a library's class without an import. If it was never imported, it is not one."""
    classes = (getattr(sys.modules.get(module), name, None) for name in class_names)
    return any(isinstance(cls, type) and isinstance(obj, cls) for cls in classes)
