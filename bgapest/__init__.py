"""Bayesian geostatistical inversion of any external model; a drop-in for bgaPEST 1.0.

The names in `__all__` are the whole public interface. They load on first use, so that the command starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bgapest.api.cases import Case, build_case, read_case
    from bgapest.api.forecasting import Forecast, forecast
    from bgapest.api.results import Estimate, Samples, Worth
    from bgapest.api.running import invert, sample, validate, worth
    from bgapest.core.errors import BgapestError, InputError, RunError

__version__ = "0.1.0"
__all__ = [
    "BgapestError",
    "Case",
    "Estimate",
    "Forecast",
    "InputError",
    "RunError",
    "Samples",
    "Worth",
    "build_case",
    "forecast",
    "invert",
    "read_case",
    "sample",
    "validate",
    "worth",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in "core.errors", "api.cases", "api.results", "api.forecasting", "api.running":
            found = getattr(import_module(f"bgapest.{module}"), name, None)
            if found is not None:
                return found
    raise AttributeError(f"module 'bgapest' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
