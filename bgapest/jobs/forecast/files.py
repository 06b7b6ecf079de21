"""The files of a forecast, beside its case."""

from collections.abc import Sequence
from pathlib import Path

from bgapest.case.description import Case
from bgapest.core.errors import InputError, NewerFormat
from bgapest.core.events import Listener, Notice
from bgapest.forecasting.result import Outlook
from bgapest.jobs.finished import Finished
from bgapest.jobs.sample_files import estimate_digest
from bgapest.output.ensembles import refuse_foreign_table
from bgapest.output.forecasts import FIRST_HEADINGS, VALUE_HEADINGS, forecast_columns, value_columns, write_table
from bgapest.storage.forecasts import SavedForecast, forecast_paths, load_forecast, save_forecast


class ForecastFiles:
    """CASE.forecast.csv and its companions. `tag` tells several forecasts apart. Files of the user's are refused."""

    def __init__(self, case: Case, tag: str = "") -> None:
        self._tag = tag
        self._table = table_path(case, tag)
        self._values = self._table.with_suffix(".values.csv")
        self.log = case.output("forecast.runs.csv")
        refuse_foreign_table(self._table, FIRST_HEADINGS)
        refuse_foreign_table(self._values, VALUE_HEADINGS)

    def write(self, finished: Finished, outlooks: Sequence[Outlook], labels: Sequence[str], listen: Listener) -> None:
        """Write the results. The table comes last, so that it stands only beside a whole set."""
        save_forecast(finished.case.path, SavedForecast(self._tag, estimate_digest(finished), outlooks))
        write_table(self._values, value_columns(outlooks, labels))
        write_table(self._table, forecast_columns(outlooks))
        listen(Notice(f"Files: {self._table}, {self._values}"))


def table_path(case: Case, tag: str) -> Path:
    """Give the table of the forecast with this tag."""
    return case.output(f"{tag}.forecast.csv" if tag else "forecast.csv")


def current_forecasts(finished: Finished) -> tuple[list[SavedForecast], list[str]]:
    """Give the forecasts of this estimate whose tables are still there, and a sentence on each that is not shown."""
    found = []
    notes = []
    for path in forecast_paths(finished.case.path):
        try:
            saved = load_forecast(path)
        except NewerFormat:
            raise
        except InputError as error:
            notes.append(f"{error}.")
            continue
        table = table_path(finished.case, saved.tag)
        if table.exists() and saved.estimate == estimate_digest(finished):
            found.append(saved)
        elif table.exists():
            notes.append(f"{table.name} rests on an earlier estimate, so it is left out; run that forecast again.")
    return found, notes
