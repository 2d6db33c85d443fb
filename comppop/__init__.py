"""Build a linked synthetic city from census tables and a small sample.

The names here are the whole public API. They are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from comppop.errors import ComppopError, InputError, LinkError
    from comppop.io.store import load
    from comppop.pipeline.build import build
    from comppop.population import Population

__version__ = "0.1.0"
__all__ = ["ComppopError", "InputError", "LinkError", "Population", "build", "load"]

_HOMES = {
    "ComppopError": "errors",
    "InputError": "errors",
    "LinkError": "errors",
    "Population": "population",
    "build": "pipeline.build",
    "load": "io.store",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'comppop' has no attribute '{name}'")
    return getattr(import_module(f"comppop.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
