"""Build a linked synthetic city from census tables and a small sample.

The names here are the whole public API. They are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from comppop.errors import ComppopError, InputError, LinkError
    from comppop.io.store import load
    from comppop.pipeline.additions import add_attributes
    from comppop.pipeline.build import build
    from comppop.pipeline.experiment import experiment
    from comppop.pipeline.learning import estimate_rules, suggest_order
    from comppop.population import Population
    from comppop.synthesis.ipf import IPFResult, Margin, ipf
    from comppop.validation.validation import Validation, validate

__version__ = "0.1.0"
__all__ = [
    "ComppopError",
    "IPFResult",
    "InputError",
    "LinkError",
    "Margin",
    "Population",
    "Validation",
    "add_attributes",
    "build",
    "estimate_rules",
    "experiment",
    "ipf",
    "load",
    "suggest_order",
    "validate",
]

_HOMES = {
    "ComppopError": "errors",
    "IPFResult": "synthesis.ipf",
    "InputError": "errors",
    "LinkError": "errors",
    "Margin": "synthesis.ipf",
    "Population": "population",
    "Validation": "validation.validation",
    "add_attributes": "pipeline.additions",
    "build": "pipeline.build",
    "estimate_rules": "pipeline.learning",
    "experiment": "pipeline.experiment",
    "ipf": "synthesis.ipf",
    "load": "io.store",
    "suggest_order": "pipeline.learning",
    "validate": "validation.validation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'comppop' has no attribute '{name}'")
    return getattr(import_module(f"comppop.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
