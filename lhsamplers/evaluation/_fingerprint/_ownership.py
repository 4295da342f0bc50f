"""Telling the user's own code from installed packages, which may be upgraded in mid-study."""

import os
import sys
from functools import lru_cache
from pathlib import Path
from typing import Any

_INSTALLED = (Path(os.__file__).resolve().parent, Path(__file__).resolve().parents[2])


@lru_cache(maxsize=1024)
def is_own_file(filename: str) -> bool:
    if filename.startswith("<"):
        return not filename.startswith("<frozen")
    path = Path(filename).resolve()
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return not (in_packages or any(map(path.is_relative_to, _INSTALLED)))


def is_own_module(name: str) -> bool:
    module = sys.modules.get(name)
    if name == "__main__" or module is None:
        return True
    places = [getattr(module, "__file__", None), *getattr(module, "__path__", ())]
    return any(place and is_own_file(place) for place in places)


def package_of(value: Any) -> str:
    """Only the top of the module's name, as packages move things about inside."""
    return str(getattr(value, "__module__", None)).partition(".")[0].lstrip("_")
