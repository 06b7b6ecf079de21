"""A finished forecast, kept for the report and the export: a JSON header and plain arrays. It is a saved format."""

import json
import zipfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.core.errors import InputError, NewerFormat
from bgapest.forecasting.largest import Largest
from bgapest.forecasting.question import Question
from bgapest.forecasting.result import Allowance, CellMap, Course, Outlook
from bgapest.storage.case_files import forecast_folder
from bgapest.text.paths import replacing

FORMAT = 1


@dataclass(frozen=True)
class SavedForecast:
    """The outlooks of one forecast, with its tag and the digest of the estimate that they rest on."""

    tag: str
    estimate: str
    outlooks: Sequence[Outlook]


def forecast_paths(case_path: Path) -> list[Path]:
    """Find the saved forecasts of a case, the one with no tag first."""
    return sorted(forecast_folder(case_path).glob("result*.npz"), key=lambda path: path.stem)


def save_forecast(case_path: Path, forecast: SavedForecast) -> None:
    """Save a forecast, in place of any with its tag."""
    arrays: dict[str, Any] = {}

    def set_apart(array: np.ndarray) -> dict[str, str]:
        arrays[str(len(arrays))] = array
        return {"array": str(len(arrays) - 1)}

    header = json.dumps({"format": FORMAT, **asdict(forecast)}, default=set_apart).encode()
    path = forecast_folder(case_path) / f"result{'-' * bool(forecast.tag)}{forecast.tag}.npz"
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path, durable=True) as file:
        np.savez(file, header=np.frombuffer(header, np.uint8), **arrays)


def load_forecast(path: Path) -> SavedForecast:
    """Open a saved forecast."""
    try:
        with np.load(path, allow_pickle=False) as file:
            header = json.loads(file["header"].tobytes(), object_hook=lambda one: _with_array(one, file))
        if header["format"] > FORMAT:
            raise NewerFormat(f"{path}: is from a later bgapest; please upgrade")
        return SavedForecast(header["tag"], header["estimate"], list(map(_outlook, header["outlooks"])))
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: is damaged ({error}); run the forecast again, which needs no new model run"
        ) from None


def _with_array(entry: dict[str, Any], arrays: Any) -> Any:
    if list(entry) == ["array"]:
        return arrays[entry["array"]]
    return entry


def _outlook(saved: dict[str, Any]) -> Outlook:
    saved["questions"] = [Question(**one) for one in saved["questions"]]
    saved["courses"] = [Course(**one) for one in saved["courses"]]
    saved["maps"] = [CellMap(**one) for one in saved["maps"]]
    if allowance := saved["allowance"]:
        saved["allowance"] = Allowance(**allowance | {"found": Largest(**allowance["found"])})
    return Outlook(**saved)
