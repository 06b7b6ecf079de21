"""A Python function as the model."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from bgapest.core.arrays import Array
from bgapest.model.tasks import Report, Task
from bgapest.text.names import Names

Function = Callable[[Array], Any]


class FunctionSite:
    """Both a site and its inputs, which are never rounded. Several workers are threads."""

    def __init__(
        self, model: Function, jacobian: Function | None, names: Names, observations: int, workers: int = 1
    ) -> None:
        self.slots, self._names = workers, names
        self._calls = {"Command": (model, (observations,)), "DerivCommand": (jacobian, (observations, len(names)))}
        self._pool = ThreadPoolExecutor(workers) if workers > 1 else None

    def as_written(self, values: Array) -> Array:
        return values

    def field_of(self, parameter: int) -> str:
        return self._names[parameter]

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
        (function, shape), report = self._calls[task.command], Report(task.command, "main", time.time())
        assert function
        what = "the model function" if task.command == "Command" else "the Jacobian function"
        try:
            result = np.array(function(task.values.copy()), float, order="C")
        except Exception as error:
            report.problem = f"{what} raised {type(error).__name__}: {error}"
        else:
            if result.shape != shape:
                report.problem = f"{what} returned the shape {result.shape}, but {shape} is needed"
            elif not np.isfinite(result).all():
                report.problem = f"{what} returned a value that is not finite"
            else:
                report.result = result
        report.seconds = time.time() - report.started
        return [report]
