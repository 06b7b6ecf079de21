"""`forecast`: the job of `bgapest forecast`, with simulations, control files or functions as the scenarios."""

import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bgapest.api.cases import Case, frame
from bgapest.api.results import Estimate, Samples
from bgapest.api.sources import ModelFunction, case_of, checked_case, finished_of, listening, model_of, refuse_matrix
from bgapest.core.errors import InputError
from bgapest.core.options import checked_options
from bgapest.jobs.forecast.choices import BASE, Choices, Source
from bgapest.jobs.forecast.files import ForecastFiles
from bgapest.jobs.forecast.job import ForecastJob
from bgapest.jobs.forecast.members import Ensemble, given_samples
from bgapest.jobs.forecast.scenario import Setting
from bgapest.jobs.run_options import FORECAST_OPTIONS, RUN_OPTIONS, SCENARIO_OPTIONS, ModelFunctions, split_run_options
from bgapest.output.forecasts import forecast_columns, value_columns

if TYPE_CHECKING:
    import pandas

FilePath = str | os.PathLike[str]
ScenarioSource = FilePath | ModelFunction


@dataclass(frozen=True, eq=False)
class Forecast:
    """The result of `forecast`.

    `table` is that of CASE.forecast.csv, and `values` that of CASE.forecast.values.csv, with a row for each sample and
    forecast. `warnings` are the reasons to distrust them.
    """

    table: "pandas.DataFrame"
    values: "pandas.DataFrame"
    warnings: list[str]


def forecast(
    source: Case | Estimate,
    scenario: ScenarioSource | Sequence[ScenarioSource] | None = None,
    *,
    at: "FilePath | pandas.DataFrame | None" = None,
    minus: ScenarioSource | None = None,
    samples: Samples | FilePath | None = None,
    model: ModelFunction | None = None,
    resume: bool = False,
    progress: bool = False,
    **options: Any,
) -> Forecast:
    """Run the estimate and its samples through one or several scenarios, and give each forecast's odds.

    `source` is an `Estimate`, or a case whose estimate is on disk. A scenario is a MODFLOW 6 simulation, a second
    control file, or a function that takes and gives what `model` does in `invert`. `minus` is another, or "base" for
    the case's own model, which is `model` if that is given. `at` is a table or its file.

    `samples` is the result of `sample`, or a file. `options` are the other flags of `bgapest forecast` as keywords,
    such as largest="new" or workers=4. The command's files are written, unless a function is the model or a scenario.
    """
    refuse_matrix(options)
    case = case_of(source)
    model = model or model_of(source)
    flags = checked_options(options, (*SCENARIO_OPTIONS, *FORECAST_OPTIONS, *RUN_OPTIONS))
    run_options, flags = split_run_options(flags, ModelFunctions(model) if model else None)
    if isinstance(samples, str | os.PathLike):
        flags["samples"] = Path(samples).absolute()
    finished = finished_of(source, checked_case(source), "a forecast")
    with scenario_flags(scenario, at, minus) as more, listening(progress) as listen:
        choices = Choices.of(flags | more)
        on_disk = not (model or case._is_built or any(map(callable, [*choices.scenario, choices.minus])))
        ensemble: Ensemble | None = None
        if isinstance(samples, Samples):
            ensemble = given_samples(finished, samples.values, samples.simulated, choices)
        elif not (on_disk or samples):
            raise InputError("with functions, no samples are kept on disk; pass the result of sample() as samples")
        with nullcontext() if case._is_built else case._inside():
            files = ForecastFiles(finished.case, choices.tag) if on_disk else None
            setting = Setting(finished, run_options, resume, listen, files.log if files else None)
            outlooks, labels = ForecastJob(setting, choices, ensemble).run()
            if files:
                files.write(finished, outlooks, labels, listen)
    tables = [_frame(forecast_columns(outlooks)), _frame(value_columns(outlooks, labels))]
    return Forecast(tables[0], tables[1], [text for outlook in outlooks for text in outlook.warnings])


@contextmanager
def scenario_flags(scenario: Any, at: Any, minus: Any) -> Iterator[dict[str, Any]]:
    """Give these arguments as the flags have them, with paths that hold in any working folder."""
    flags: dict[str, Any] = {}
    if scenario is not None:
        several = scenario if isinstance(scenario, list | tuple) else [scenario]
        flags["scenario"] = [_source(one) for one in several or [BASE]]
    if minus is not None:
        flags["minus"] = _source(minus)
    with tempfile.TemporaryDirectory() as scratch:
        if isinstance(at, str | os.PathLike):
            flags["at"] = Path(at).absolute()
        elif at is not None:
            import pandas

            table = pandas.DataFrame(at)
            flags["at"] = Path(scratch, "at.csv")
            table.to_csv(flags["at"], index=any(table.index.names))
        yield flags


def _source(given: Any) -> Source:
    if callable(given) or (isinstance(given, str) and given.lower() == BASE):
        return given
    if isinstance(given, Case):
        given = given._folder / given._path
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"a scenario is a path or a function, and not a {type(given).__name__}")
    return os.path.abspath(given)


def _frame(columns: Mapping[str, list[Any]]) -> "pandas.DataFrame":
    return frame(range(len(columns["name"])), columns)
