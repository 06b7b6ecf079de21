"""Optional dependencies."""

from functools import cache
from importlib import import_module

from bgapest.core.errors import InputError


@cache
def import_problem(module: str) -> str:
    """Why a package cannot be imported, or nothing. One that is there but broken counts as absent."""
    try:
        import_module(module)
    except Exception as error:
        return "is not installed" if getattr(error, "name", None) == module else f"cannot be imported ({error})"
    return ""


def require(extra: str, purpose: str, *modules: str) -> None:
    for module in modules:
        if problem := import_problem(module):
            remedy = f"Install it with: pip install 'bgapest[{extra}]'"
            raise InputError(f"{purpose} needs the package {module}, which {problem}. {remedy}")
