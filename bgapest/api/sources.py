"""What the functions of the Python interface share: their case, its estimate, and their listener."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from bgapest.api.cases import Case
from bgapest.api.results import Estimate
from bgapest.case import description
from bgapest.core.arrays import Array
from bgapest.core.errors import InputError
from bgapest.core.events import Event, Listener, Notice
from bgapest.core.matrices import is_implicit
from bgapest.jobs.finished import Finished, load_finished
from bgapest.jobs.run_options import ModelFunctions
from bgapest.output.console import Console

ModelFunction = Callable[[Array], ArrayLike]


def refuse_matrix(options: Mapping[str, Any]) -> None:
    """Refuse a matrix where only `invert` takes one."""
    if "matrix" in options:
        raise InputError("only invert takes a matrix; pass the estimate that it gives, which keeps the matrix")


def case_of(source: object) -> Case:
    case = source.case if isinstance(source, Estimate) else source
    if not isinstance(case, Case):
        raise InputError(f"a case is needed, not a {type(source).__name__}; get one from read_case or build_case")
    return case


def checked_case(source: Case | Estimate) -> description.Case:
    """Give the case with the settings that its estimate was made with."""
    if isinstance(source, Estimate):
        case = source.case._load({})
        settings = source._method.settings
        if settings.errors != case.settings.errors:  # the flag changes what is read
            case = source.case._load({"errors": settings.errors})
        return replace(case, settings=settings, matrix=source._method.problem.matrix)
    return case_of(source)._load({}, as_saved=True)


def model_of(source: Case | Estimate) -> ModelFunction | None:
    """Give the product with the matrix that `invert` was given, if it was given one."""
    if isinstance(source, Estimate) and source._has_own_matrix:
        return ModelFunctions.of_matrix(source._method.problem.matrix).model
    return None


def functions_of(model: ModelFunction | None, jacobian: ModelFunction | None) -> ModelFunctions | None:
    """Give the user's functions, if there are any."""
    if (model is not None and not callable(model)) or is_implicit(model):
        raise InputError(f"the model must be a function, and not a {type(model).__name__}; give a matrix as matrix=")
    if model:
        return ModelFunctions(model, jacobian)
    if jacobian is not None:
        raise InputError("give the model as a function too, since a Jacobian function needs one")
    return None


def finished_of(source: Case | Estimate, checked: description.Case, purpose: str) -> Finished:
    if isinstance(source, Estimate):
        return Finished(checked, source._method.state)
    if source._is_built:
        raise InputError(f"{purpose} needs an estimate; pass the result of invert()")
    with source._inside():
        return load_finished(checked, purpose)


@contextmanager
def listening(progress: bool, heard: list[str] | None = None) -> Iterator[Listener]:
    """Give a listener that turns warnings into Python's, and prints the rest only if `progress` asks.

    The warnings are added to `heard` too.
    """
    with closing(Console()) as console:

        def listen(event: Event) -> None:
            if isinstance(event, Notice) and (event.warning or (event.is_essential and not progress)):
                if heard is not None:
                    heard.append(event.text)
                warnings.warn(event.text, UserWarning, stacklevel=2)
            elif progress:
                console(event)

        yield listen
