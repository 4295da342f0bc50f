"""Importing the libraries that only some features need."""

import importlib
from typing import Any


def import_optional(module: str, extra: str) -> Any:
    """Import the module, or raise an error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("_", "-")
        raise ImportError(
            f"This needs {package}, which is optional (the extra `{extra}` of lhsamplers). Install "
            f"it with `pip install {package}`."
        ) from error
