"""Reads the tables that have one row per beta association, and the priors of the means and the thetas."""

from dataclasses import replace
from typing import Any

import numpy as np

from bgapest.case.block_bodies import Unreadable
from bgapest.case.block_tables import BlockTable, ControlFile
from bgapest.case.description import Association, MeanPrior, Parameters
from bgapest.core.arrays import Array, Indices, Mask, first_true
from bgapest.core.errors import InputError, listed
from bgapest.core.settings import Settings
from bgapest.prior.geometry import Anisotropy
from bgapest.prior.variograms import VARIOGRAMS, Variogram


class AssociationRows:
    """A table that has one row for each association, with its rows put in the order of `labels`."""

    def __init__(self, control: ControlFile, label: str, labels: Indices) -> None:
        table = control.table(label)
        self.table = table
        given = table.column("BetaAssoc").tolist()
        table.require("BetaAssoc")
        rows: dict[int, int] = {}
        for row, association in enumerate(given):
            if rows.setdefault(association, row) != row:
                control.faults.error(table.place("BetaAssoc", row), f"BetaAssoc '{association}' has two rows; keep one")
        if missing := [association for association in labels.tolist() if association not in rows]:
            raise InputError(f"{table.where}: {label} has no row for BetaAssoc {listed(missing)}; add one")
        if spare := sorted(rows.keys() - set(labels.tolist())):
            control.faults.warn(
                table.place("BetaAssoc", rows[spare[0]]), f"BetaAssoc {listed(spare)} has no parameters"
            )
        self.order = np.array([rows[association] for association in labels.tolist()])

    def column(self, name: str, matters: Mask | bool = True, default: Any = None) -> Any:
        """Give a column's values, by association. Only the rows that matter are checked."""
        chosen = np.zeros(len(self.table), bool)
        chosen[self.order] = matters
        return self.table.column(name, chosen, default)[self.order]

    def place(self, name: str, index: int) -> str:
        """Give the file and line of one association's cell."""
        return self.table.place(name, self.order[index])


def read_labels(control: ControlFile) -> Indices:
    """Read the labels of the beta associations that have parameters, in rising order."""
    parameters = control.table("parameter_data")
    means = control.table("prior_mean_data")
    used = parameters.column("BetaAssoc")
    declared = means.column("BetaAssoc")
    parameters.require("BetaAssoc")
    means.require("BetaAssoc")
    known = np.isin(used, declared)
    control.faults.each(
        np.flatnonzero(~known),
        lambda row: (
            parameters.place("BetaAssoc", row),
            f"BetaAssoc '{used[row]}' has no row in prior_mean_data; add one",
        ),
    )
    if not known.any():
        raise Unreadable
    return np.unique(used[known])


def _transforms(control: ControlFile, labels: Indices) -> list[tuple[str, float]]:
    rows = AssociationRows(control, "prior_mean_data", labels)
    names = rows.column("Partrans")
    alphas = rows.column("alpha_trans", names == b"power")
    return [(name.decode(), alpha) for name, alpha in zip(names.tolist(), alphas.tolist())]


def _variograms(control: ControlFile, labels: Indices) -> list[tuple[Variogram, tuple[bool, ...], float | None]]:
    """Read each association's variogram, which of its thetas are fitted, and any power transform for that fit."""
    rows = AssociationRows(control, "structural_parameter_cv", labels)
    types = rows.column("var_type")
    estimated = rows.column("struct_par_opt") == 1
    transformed = estimated & (rows.column("trans_theta", estimated) == 1)
    alphas = [
        alpha if used else None for alpha, used in zip(rows.column("alpha_trans", transformed).tolist(), transformed)
    ]
    rows.table.require("var_type")
    variograms = [VARIOGRAMS[code] for code in types]
    free = []
    for index, (variogram, wanted, held) in enumerate(zip(variograms, estimated, rows.column("hold_theta", estimated))):
        if wanted and held > len(variogram.theta_names):
            problem = f"hold_theta is '{held}', but the {variogram.name} variogram has only one theta"
            raise InputError(f"{rows.place('hold_theta', index)}: {problem}; write 0, or 1 to hold that")
        free.append(tuple(bool(wanted and held != k + 1) for k in range(len(variogram.theta_names))))
    return list(zip(variograms, free, alphas))


def _with_sharing(control: ControlFile, labels: Indices, associations: list[Association]) -> tuple[Association, ...]:
    """Give each association that names another in share_with that one's thetas."""
    rows = AssociationRows(control, "structural_parameter_cv", labels)
    if rows.table.has("share_with"):
        owners = rows.column("share_with", default=0).tolist()
        rows.table.require("share_with")
        for index, (one, label) in enumerate(zip(associations, owners)):
            if label == one.label or (label <= 0 and label not in labels):
                continue
            place = rows.place("share_with", index)
            at = int(np.searchsorted(labels, label))
            if label not in labels or (owners[at] != label and owners[at] in labels):
                fault = "itself shares" if label in labels else "does not exist"
                problem = f"share_with is '{label}', which {fault}"
                raise InputError(f"{place}: {problem}; name an association that has thetas of its own")
            owner = associations[at]
            if owner.variogram is not one.variogram:
                raise InputError(f"{place}: share_with is '{label}', which has another var_type; make them the same")
            associations[index] = replace(one, thetas=owner.thetas, estimated=owner.estimated, shares=at)
    return tuple(associations)


def _thetas(control: ControlFile, labels: Indices, variograms: list[Variogram]) -> list[tuple[float, ...]]:
    rows = AssociationRows(control, "structural_parameters_data", labels)
    counts = np.array([len(variogram.theta_names) for variogram in variograms])
    values = np.column_stack([rows.column("theta_0_1"), rows.column("theta_0_2", counts > 1)])
    return [tuple(row[:count]) for row, count in zip(values.tolist(), counts)]


def _anisotropies(control: ControlFile, labels: Indices, dimensions: int) -> list[Anisotropy]:
    rows = AssociationRows(control, "parameter_anisotropy", labels)
    columns = (
        rows.column("horiz_angle", dimensions > 1, None if dimensions > 1 else 0),
        rows.column("horiz_ratio", dimensions > 1, None if dimensions > 1 else 1),
        rows.column("vertical_ratio", dimensions > 2),
    )
    return [Anisotropy(*row) for row in np.column_stack(columns).tolist()]


def _grids(control: ControlFile, labels: Indices, sizes: list[int]) -> list[tuple[tuple[int, int, int] | None, str]]:
    """Read each association's declared (Nrow, Ncol, Nlay), if any, with the place that declares it."""
    rows = AssociationRows(control, "Q_compression_cv", labels)
    declared = rows.column("Toep_flag") == 1
    shapes = np.column_stack([rows.column(name, declared) for name in ("Nrow", "Ncol", "Nlay")]).tolist()
    rows.table.require("Nrow", "Ncol", "Nlay")
    grids = []
    for index, (nrow, ncol, nlay) in enumerate(shapes):
        place = rows.place("Nrow", index)
        if declared[index] and nrow * ncol * nlay != sizes[index]:
            problem = f"Nrow x Ncol x Nlay is '{nrow} x {ncol} x {nlay}', but BetaAssoc {labels[index]}"
            control.faults.error(place, f"{problem} has {sizes[index]} parameters; correct them, or set Toep_flag=0")
        grids.append(((nrow, ncol, nlay) if declared[index] else None, place))
    return grids


def read_associations(
    control: ControlFile, labels: Indices, settings: Settings, parameters: Parameters | None
) -> tuple[Association, ...]:
    """Read all that the case says of each beta association."""
    transforms = control.attempt(_transforms, labels)
    variograms = control.attempt(_variograms, labels)
    thetas = control.attempt(_thetas, labels, variograms and [variogram for variogram, _, _ in variograms])
    if parameters is None:
        raise Unreadable
    order = np.argsort(parameters.association, kind="stable")
    starts, ends = np.searchsorted(parameters.association[order], [labels, labels + 1])
    members = [order[start:end] for start, end in zip(starts, ends)]
    anisotropies = [Anisotropy()] * len(labels)
    grids = [(None, "")] * len(labels)
    if settings.par_anisotropy:
        anisotropies = control.attempt(_anisotropies, labels, parameters.coordinates.shape[1])
    if settings.q_compression_flag:
        grids = control.attempt(_grids, labels, list(map(len, members)))
    if transforms:
        _check_start(control.table("parameter_data"), parameters, members, transforms)
        if parameters.prior_mean is not None:
            _check_prior_mean(control.table("parameter_data"), parameters.prior_mean, members, transforms)
    if not (transforms and variograms and thetas and anisotropies and grids):
        raise Unreadable
    associations = [
        Association(
            label, members[i], transforms[i][0], transforms[i][1], variogram, thetas[i], estimated,
            alpha, anisotropies[i], *grids[i],
        )
        for i, (label, (variogram, estimated, alpha)) in enumerate(zip(labels.tolist(), variograms))
    ]  # fmt: skip
    return _with_sharing(control, labels, associations)


def _check_start(
    table: BlockTable, parameters: Parameters, members: list[Indices], kinds: list[tuple[str, float]]
) -> None:
    for chosen, (kind, _) in zip(members, kinds):
        remedy = f"under Partrans={kind} it must be above 0 (start values are physical, not transformed)"
        table.faults.each(
            chosen[parameters.start[chosen] <= 0] if kind != "none" else [],
            lambda row, remedy=remedy: (  # type: ignore[misc]
                table.place("StartValue", row),
                f"the StartValue of {parameters.names[row]} is '{parameters.start[row]:g}'; {remedy}",
            ),
        )


def _either_block(control: ControlFile, name: str, matters: bool = True) -> tuple[int, str]:
    """Read a keyword of prior_mean_cv, with its place. The 2011 draft manual has it in algorithmic_cv."""
    tables = [control.table(label, required=False) for label in ("prior_mean_cv", "algorithmic_cv")]
    tables = [table for table in tables if table.has(name)] or tables[:1]
    values = [table.value(name, matters) for table in tables]
    for table in tables:
        table.require(name)
    if values[0] != values[-1]:
        other = f"'{name}={values[1]}' at {tables[1].place(name)}"
        raise InputError(f"{tables[0].place(name)}: '{name}={values[0]}' conflicts with {other}; keep one")
    return values[0], tables[0].place(name)


def read_mean_form(control: ControlFile) -> int:
    """Read beta_cov_form, or give 0 if the means are unknown."""
    known, place = _either_block(control, "prior_betas")
    form, _ = _either_block(control, "beta_cov_form", bool(known))
    if known and not form:
        remedies = "set beta_cov_form=1 (or 2) and give beta_cov_1, or set prior_betas=0 for unknown means"
        raise InputError(f"{place}: 'prior_betas=1' needs a covariance, but 'beta_cov_form=0'; {remedies}")
    if not known:
        return 0
    return form


def read_mean_prior(control: ControlFile, labels: Indices, form: int) -> MeanPrior:
    """Read the centres and the covariance of the means' prior. A mean whose beta_0 is none stays unknown."""
    rows = AssociationRows(control, "prior_mean_data", labels)
    values = rows.column("beta_0")
    is_known = np.isfinite(values)
    if not is_known.any():
        raise InputError(f"{rows.place('beta_0', 0)}: every beta_0 is none; give one, or set prior_betas=0")
    # Column k belongs to the association that is k-th in rising order, whether or not all have parameters.
    ranks = [0]
    if form == 2:
        ranks = np.searchsorted(np.unique(rows.table.column("BetaAssoc")), labels[is_known]).tolist()
    names = [f"beta_cov_{rank + 1}" for rank in ranks]
    columns = np.column_stack([rows.column(name, is_known) for name in names])[is_known]
    covariance = np.diag(np.where(is_known, 0, np.inf))
    covariance[np.ix_(is_known, is_known)] = _checked_covariance(columns, rows.table, names, rows.order[is_known])
    return MeanPrior(form, np.where(is_known, values, 0), covariance)


def read_theta_covariance(control: ControlFile, form: int, associations: tuple[Association, ...]) -> Array | None:
    """Read the prior covariance of the thetas that are fitted, if they have one."""
    estimated = np.concatenate([np.multiply(one.estimated, one.shares is None) for one in associations])
    if not form or not estimated.any():
        return None
    table = control.table("structural_parameters_cov")
    chosen = np.flatnonzero(estimated)
    counts = f"has {len(table)} rows for {len(estimated)} thetas (all of them count, estimated or not)"
    if len(table) < len(estimated):
        raise InputError(f"{table.where}: structural_parameters_cov {counts}; give each a row")
    if len(table) > len(estimated):
        control.faults.warn(table.where, f"structural_parameters_cov {counts}; the first {len(estimated)} are used")
    if form == 2 and len(estimated) > 1 and not table.has("theta_cov_2"):
        control.faults.warn(
            table.where, "theta_cov_form=2, but theta_cov_1 is the only column; it is taken as the diagonal"
        )
        form = 1
    names = [f"theta_cov_{k + 1}" for k in (chosen if form == 2 else [0])]
    matters = np.isin(np.arange(len(table)), chosen)
    covariance = np.column_stack([table.column(name, matters)[chosen] for name in names])
    return _checked_covariance(covariance, table, names, chosen)


def _checked_covariance(columns: Array, table: BlockTable, names: list[str], rows: Indices) -> Array:
    """Make a covariance matrix of some columns, and check it. A lone column is a diagonal."""
    table.require(*names)
    covariance = np.diag(columns[:, 0]) if len(names) == 1 else columns
    variances = np.diag(covariance)
    i = first_true(~(variances > 1e-300))
    if i is not None:
        name = names[min(i, len(names) - 1)]
        raise InputError(f"{table.place(name, rows[i])}: the variance {name} is '{variances[i]:g}'; it must be above 0")
    with np.errstate(over="ignore"):
        correlation = covariance / np.sqrt(variances) / np.sqrt(variances)[:, None]
    correlation = np.clip(correlation, -2, 2)
    unlike = np.argwhere(np.abs(correlation - correlation.T) > 1e-6)
    if len(unlike):
        i, j = unlike[0]
        problem = f"{names[j]} is '{covariance[i, j]:g}', but its mirror image is '{covariance[j, i]:g}'"
        raise InputError(f"{table.place(names[j], rows[i])}: {problem}; a covariance must be symmetric")
    if len(names) > 1 and np.linalg.eigvalsh(correlation)[0] <= 1e-14:
        problem = f"the matrix '{names[0]}' to '{names[-1]}' is not positive definite"
        raise InputError(f"{table.where}: {problem}; make the entries off its diagonal smaller")
    return (covariance + covariance.T) / 2


def _check_prior_mean(table: BlockTable, centre: Array, members: list[Indices], kinds: list[tuple[str, float]]) -> None:
    for chosen, (kind, _) in zip(members, kinds):
        given = np.isfinite(centre[chosen])
        if given.any() and not given.all():
            row = chosen[~given][0]
            problem = "PriorMean is none, but others of its association have one; give it to all or to none"
            table.faults.error(table.place("PriorMean", row), problem)
        not_positive = chosen[centre[chosen] <= 0]
        if kind != "none" and len(not_positive):
            row = not_positive[0]
            problem = f"PriorMean is '{centre[row]:g}'; under Partrans={kind} it must be above 0 (it is physical)"
            table.faults.error(table.place("PriorMean", row), problem)
