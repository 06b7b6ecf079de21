"""The job behind `bgapest check`: what a run will do and cost, and what will hurt it later."""

import os
import re
import shlex
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from bgapest.case.description import Case
from bgapest.core.errors import InputError, ModelFailure, plural, quoted
from bgapest.core.events import Listener, Notice
from bgapest.inversion.method import Cost
from bgapest.inversion.methods import method_of
from bgapest.inversion.problem import Problem
from bgapest.jobs.modflow_case import check_imported
from bgapest.jobs.problem import build_problem
from bgapest.jobs.resources import disk_needed, memory_needed, refuse_too_large, refuse_too_many_copies, size_text
from bgapest.jobs.run_options import RunOptions
from bgapest.jobs.runs import check_run_options, check_start, cost_of, differences_of
from bgapest.jobs.trial_runs import try_model
from bgapest.model.launcher import search_path
from bgapest.output.summary import advance_notices, error_notices
from bgapest.prior.tiles import Tiles
from bgapest.prior.variograms import NUGGET
from bgapest.storage.case_files import state_folder, workplace
from bgapest.text.paths import locate

_SHELL_WORDS = re.compile(r"cd|call|exit|exec|export|set|source|echo|if|for|start|copy|del|\.|:", re.IGNORECASE)
_SCRIPT = re.compile(r".*\.(py|sh|r|jl|pl|m|bat|ps1)", re.IGNORECASE)
_SLOW_TILES = 50_000  # points


def check(case: Case, options: RunOptions, run: bool, jacobian: bool, listen: Listener) -> None:
    """Check a case and say what it will cost. `run` and `jacobian` add a few model runs."""
    warnings = list(case.warnings)
    problem = build_problem(case, warnings.append)
    check_start(case, problem, options)
    check_run_options(case, options)
    if not (run or jacobian):  # else they come before the first run
        warnings += check_imported(case)
    if (run or jacobian) and case.matrix is not None:
        raise InputError(
            f"{case.path}: its model is a matrix, so there is no run to try; leave --run and --jacobian out"
        )
    if jacobian and not case.interface.deriv_command:
        raise InputError(f"{case.path}: --jacobian checks a DerivCommand, but the case has none; it needs deriv_mode=1")
    cost = cost_of(case, problem, options)
    listen(Notice("\n".join(_plan(case, problem, cost))))
    refuse_too_large(case, cost, options)
    refuse_too_many_copies(workplace(case, state_folder(case.path)), options)
    for notice in *advance_notices(case, cost, bool(options.cluster)), *error_notices(problem.errors):
        listen(notice)
    for text in *warnings, *_narrow_fields(case, options), *_missing_commands(case), *_awkward_points(case, problem):
        listen(Notice(text, warning=True))
    if memory_needed(case, cost) > psutil.virtual_memory().total:
        listen(Notice(f"this machine has only {size_text(psutil.virtual_memory().total)} of memory", warning=True))
    if run or jacobian:
        try_model(case, problem, options, run, jacobian, listen)
    listen(Notice(f"{case.path} has no error."))


def _plan(case: Case, problem: Problem, cost: Cost) -> Iterator[str]:
    settings = case.settings
    size = len(problem.names)
    count = len(case.observations.names)
    line = f"Parameters: {size}"
    if case.listing:
        line += f" ({len(case.listing.names) - size} more are fixed or tied)"
    if case.bounds:
        line += ", with bounds"
    yield line
    yield f"Observations: {count} ({count - len(problem.observed.used)} of weight 0)"
    variant = method_of(settings).selected_by
    line = f"Method: {settings.method}"
    if variant:
        line += f", {variant} {getattr(settings, variant)}"
    if settings.errors == "fitted":
        line += ", with fitted errors"
    yield line
    for one, association in zip(case.associations, problem.prior.associations):
        thetas = "estimated" if any(one.estimated) else "held"
        prior = f"transform {one.transform}, {one.variogram.name} variogram (thetas {thetas})"
        if one.nested:
            prior += f" and {plural(len(one.nested), 'nested structure')}"
        if association.is_nugget:
            product = "diagonal"
        elif in_time := association.in_time:
            product = f"{in_time.grid.times.size} times x {in_time.grid.places.size} places"
        else:
            product = association.points.product.description
        yield f"Association {one.label}: size {len(one.members)}, {prior}; product: {product}"
    adjoint = ", and 1 of DerivCommand" if case.interface.deriv_command else ""
    each = cost.parallel_runs + cost.serial_runs
    if case.matrix is not None:
        solve = "iterative" if cost.is_iterative else "direct"
        yield f"Model runs: none, since the model is a matrix; the solve is {solve}"
    elif cost.budget:
        yield f"Model runs: at most {cost.budget}"
    else:
        yield f"Model runs per iteration: {each}{adjoint}"
        yield f"Iterations with a new Jacobian: at most {cost.most_jacobians}, and usually about {cost.usual_jacobians}"
        yield f"Model runs in all: usually about {each * cost.usual_jacobians}"
    yield f"Memory: about {size_text(memory_needed(case, cost))}"
    scratch = 0
    if settings.deriv_mode == 0 and case.matrix is None and not method_of(settings).own_jacobian:
        scratch = 12 * size * count  # bytes of scratch.jco
    yield f"Disk: up to {size_text(disk_needed(case, cost, cost.most_jacobians) + scratch)}, besides the model's"


def _narrow_fields(case: Case, options: RunOptions) -> Iterator[str]:
    if case.interface.deriv_command or case.settings.budget or case.matrix is not None:
        return
    templates = case.interface.templates
    start = case.parameters.start
    steps = differences_of(case, options).steps(start)
    errors = np.zeros(len(start))
    for share in 0.37, 0.618, 0.93:  # values that no field holds exactly
        with suppress(ModelFailure):
            errors = np.maximum(errors, np.abs((templates.as_written(start + share * steps) - start) / steps - share))
    narrow = np.flatnonzero((errors > 0.02) & templates.used)
    if len(narrow):
        more = f" and {len(narrow) - 1} more" if len(narrow) > 1 else ""
        remedy = templates.more_digits(narrow[0])
        yield f"the field is too narrow for derinc for {templates.field_of(narrow[0])}{more}; {remedy}, or raise derinc"


def _missing_commands(case: Case) -> Iterator[str]:
    for command in filter(None, (case.interface.command, case.interface.deriv_command)):
        for part in re.split(r"&&|\|\||;", command):
            try:
                words = [word for word in shlex.split(part.replace("\\", "/")) if not re.match(r"\w+=", word)]
            except ValueError:
                continue
            if words[:1] == ["cd"]:  # what follows is looked for elsewhere
                break
            if words and not _SHELL_WORDS.fullmatch(words[0]) and not re.search(r"[$%(`]", words[0]):
                program = locate(words[0], Path())
                if not (
                    shutil.which(words[0], path=search_path(Path()))
                    or (program.is_file() and os.access(program, os.X_OK))
                ):
                    problem = "is not found here or on the PATH"
                    if program.is_file():
                        problem = "is not executable; use chmod +x"
                    yield f"the command {quoted(words[0])} {problem}"
            script = words[1] if len(words) > 1 else ""
            if _SCRIPT.fullmatch(script) and not locate(script, Path()).exists():
                yield f"the script {quoted(script)} of the command {quoted(command)} is not found"


def _awkward_points(case: Case, problem: Problem) -> Iterator[str]:
    for one, association in zip(case.associations, problem.prior.associations):
        if one.variogram is NUGGET or one.in_time or any(part.variogram is NUGGET for part in one.nested):
            continue
        order = np.lexsort(association.points.stretched.T)
        same = np.flatnonzero((np.diff(association.points.stretched[order], axis=0) == 0).all(axis=1))
        if len(same):
            first, second = (problem.names[one.members[order[same[0] + step]]] for step in (0, 1))
            more = f" (as are {len(same) - 1} more)" if len(same) > 1 else ""
            yield f"{first} and {second} are coincident points{more}, so they get one value; check ndim and x1 to x3"
        if isinstance(association.points.product, Tiles) and len(one.members) > _SLOW_TILES:
            yield f"association {one.label} is no grid to 0.01% of a cell, so each product with its prior will be slow"
