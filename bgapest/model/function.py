"""A Python function as the model."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import InputError
from bgapest.core.matrices import checked_matrix, is_implicit
from bgapest.model.tasks import Report, Task
from bgapest.text.names import Names

Function = Callable[[Array], Any]


class ExactInputs:
    """The inputs of a function, which are never rounded."""

    def __init__(self, names: Names) -> None:
        self._names = names

    def as_written(self, values: Array) -> Array:
        """Give the values as they are, since a function's are not rounded."""
        return values

    def field_of(self, parameter: int) -> str:
        """Name a parameter, for a message."""
        return self._names[parameter]

    def more_digits(self, parameter: int) -> str:
        """Give the remedy for a value that is lost to round-off."""
        return "rescale the parameter"


class FunctionSite:
    """The site that runs the model by calling functions.

    `shape` is (observations, parameters). Several workers are threads.
    """

    def __init__(self, model: Function, jacobian: Function | None, shape: tuple[int, int], workers: int = 1) -> None:
        self.slots = workers
        self._calls = {"Command": (model, shape[:1]), "DerivCommand": (jacobian, shape)}
        self._pool = ThreadPoolExecutor(workers) if workers > 1 else None

    def submit(self, task: Task) -> Future[list[Report]]:
        if self._pool:
            return self._pool.submit(self._perform, task)
        future: Future[list[Report]] = Future()
        future.set_result(self._perform(task))
        return future

    def close(self, clean: bool) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def _perform(self, task: Task) -> list[Report]:
        if task.expected is not None:
            return []
        function, shape = self._calls[task.command]
        report = Report(task.command, "main", time.time())
        assert function
        what = "the Jacobian function"
        if task.command == "Command":
            what = "the model function"
        try:
            given = _called(function, task.values.copy(), task.timeout)
            if len(shape) == 2 and is_implicit(given):
                report.result = checked_matrix(given, (shape[0], shape[1]), f"the result of {what}")  # type: ignore[assignment]
            else:
                report.result = _checked_array(given, shape, what)
        except InputError as error:
            report.problem = str(error)
        except _TimedOut:
            report.problem = f"{what} timed out after {task.timeout:g} s"
        except Exception as error:
            report.problem = f"{what} raised {type(error).__name__}: {error}"
        report.seconds = time.time() - report.started
        return [report]


def _checked_array(given: Any, shape: tuple[int, ...], what: str) -> Array:
    """Give what a function has returned as a new array."""
    if np.ma.isMA(given):
        given = np.ma.filled(given.astype(float), np.nan)
    result = np.array(given, float, order="C")
    if len(shape) == 1 and result.size == shape[0] == max(result.shape, default=1):  # a column, or a row
        result = result.ravel()
    if result.shape != shape:
        raise InputError(f"{what} returned the shape {result.shape}, but {shape} is needed")
    if not np.isfinite(result).all():
        place = np.argwhere(~np.isfinite(result))[0].tolist()
        raise InputError(f"{what} returned a value that is not finite, or is masked, at the index {place}")
    return result


class _TimedOut(Exception):
    pass


def _called(function: Function, values: Array, timeout: float | None) -> Any:
    """Call a function with a time limit.

    Python cannot end a thread, so a call that times out runs on, and its result is dropped.
    """
    if timeout is None:
        return function(values)
    future: Future[Any] = Future()

    def call() -> None:
        try:
            future.set_result(function(values))
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=call, daemon=True)
    thread.start()
    thread.join(min(timeout, threading.TIMEOUT_MAX))
    if not future.done():
        raise _TimedOut
    return future.result()
