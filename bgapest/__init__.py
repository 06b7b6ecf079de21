"""Bayesian geostatistical inversion of any external model; a drop-in for bgaPEST 1.0.

The names in `__all__` are the whole public interface. They load on first use, so that the command starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bgapest.api.building import build_case
    from bgapest.api.cases import Case, read_case
    from bgapest.api.estimating import invert
    from bgapest.api.forecasting import Forecast, forecast
    from bgapest.api.from_pyemu import from_pyemu
    from bgapest.api.results import Estimate, Samples, Worth
    from bgapest.api.running import sample, validate, worth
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
    "from_pyemu",
    "invert",
    "read_case",
    "sample",
    "validate",
    "worth",
]

_HOMES = {
    **dict.fromkeys(["BgapestError", "InputError", "RunError"], "core.errors"),
    **dict.fromkeys(["Case", "read_case"], "api.cases"),
    **dict.fromkeys(["Estimate", "Samples", "Worth"], "api.results"),
    **dict.fromkeys(["Forecast", "forecast"], "api.forecasting"),
    **dict.fromkeys(["sample", "validate", "worth"], "api.running"),
    "build_case": "api.building",
    "from_pyemu": "api.from_pyemu",
    "invert": "api.estimating",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"bgapest.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'bgapest' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
