"""Optional dependencies."""

from importlib.util import find_spec

from bgapest.core.errors import InputError


def require(extra: str, purpose: str, *modules: str) -> None:
    for module in modules:
        if find_spec(module) is None:
            raise InputError(f"{purpose} needs the package {module}. Install it with: pip install 'bgapest[{extra}]'")
