"""`bgapest forecast`."""

from typing import Any

import click

from bgapest.cli.flags import declared_flags, given
from bgapest.cli.reporting import reporting
from bgapest.jobs.run_options import FORECAST_OPTIONS, RUN_OPTIONS, SCENARIO_OPTIONS, split_run_options


@click.command()
@click.argument("case")
@declared_flags([*SCENARIO_OPTIONS, *FORECAST_OPTIONS])
@click.option("--resume", is_flag=True, help="Carry on after a stop, and try failed runs again.")
@declared_flags(RUN_OPTIONS)
def forecast(case: str, resume: bool, **flags: Any) -> None:
    """Say what a scenario will do, and with what odds.

    It runs the estimate and its samples, and writes CASE.forecast.csv. A run that has been made is not repeated.
    """
    with reporting(resumable=True) as console:
        from bgapest.case.reader import find_case
        from bgapest.jobs.estimate_files import read_as_saved
        from bgapest.jobs.finished import load_finished
        from bgapest.jobs.forecast.choices import Choices
        from bgapest.jobs.forecast.files import ForecastFiles
        from bgapest.jobs.forecast.job import ForecastJob
        from bgapest.jobs.forecast.scenario import Setting

        options, flags = split_run_options(given(flags))
        choices = Choices.of(flags)
        finished = load_finished(read_as_saved(find_case(case), {}), "a forecast")
        files = ForecastFiles(finished.case, choices.tag)
        job = ForecastJob(Setting(finished, options, resume, console, files.log), choices)
        files.write(finished, *job.run(), console)
