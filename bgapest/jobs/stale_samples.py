"""Tells whether an ensemble still belongs to its case, its estimate and its own record."""

import re
from contextlib import suppress
from pathlib import Path

from bgapest.case.description import Case
from bgapest.core.errors import InputError
from bgapest.jobs.finished import Finished
from bgapest.jobs.sample_files import case_parts, ensemble_digest, estimate_digest
from bgapest.storage.case_files import samples_folder
from bgapest.storage.fingerprint import changes
from bgapest.storage.store import Saved, Store


def saved_sampling(case_path: Path, name: str, file: Path) -> Saved | None:
    """Give the saved state of the sampling that wrote this file, if it is one of the case of this name."""
    match = re.fullmatch(rf"{re.escape(name)}(?:\.([\w-]+))?\.samples(?:\.csv|\.bin)?", file.name)
    if match and file.parent.resolve() == case_path.parent.resolve():
        with suppress(InputError):
            return Store(samples_folder(case_path, match[1] or "")).load()
    return None


def outdated(saved: Saved, case: Case | None, estimate: Finished | None) -> str:
    """Say why some samples are not those of the case as it is now, or nothing."""
    parts = saved.about["case"]
    if estimate and parts["the estimate"] not in map(estimate_digest, (None, estimate)):
        return "were drawn around an earlier estimate; draw them again"
    if case and (changed := changes(case_parts(parts), case, with_model=False)):
        return f"were drawn before this changed: {'; '.join(changed)}; draw them again"
    return ""


def is_edited(saved: Saved, stem: Path) -> bool:
    """Whether the ensemble's file is no longer the one that its statistics were worked out from."""
    written = saved.about.get("ending", {}).get("ensemble")
    now = ensemble_digest(stem)
    return bool(written and now and written != now)
