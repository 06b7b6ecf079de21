"""The start of the `.bpr` record, which echoes the case. The wording is 1.0's, misspellings too: scripts search it."""

from collections.abc import Iterable, Iterator

from bgapest.case.description import Association, Case
from bgapest.inversion.methods import method_of

_FLAG = "        Flag determining whether structural parameters are optimized for or fixed:"
_UNSET = -999999


def header_lines(case: Case) -> Iterator[str]:
    """Give the start of the record."""
    yield ""
    yield ""
    yield f"          bgaPEST RUN RECORD: CASE {case.name}"
    yield " Case Dimensions :-"
    for label, names in (
        ("Parameters", case.parameters.names),
        ("Parameter Groups", case.parameters.group_names),
        ("Observations", case.observations.names),
        ("Observation Groups", case.observations.group_names),
    ):
        yield f"{f'Number of {label}:':>41} {len(names):7}"
    for part in _interface, _settings, _associations, _means, _structure, _anisotropy, _method:
        yield from part(case)
    yield ""
    yield " Initial Parameter Definitions:-"
    yield f"    For initial parameter values see file :- {case.name}.bpp.0"


def theta_lines(association: Association, thetas: Iterable[float]) -> Iterator[str]:
    """Give a line for each of an association's thetas."""
    return (f"            {name} ={value:14.6E}" for name, value in zip(association.variogram.theta_names, thetas))


def _under(heading: str, *entries: str) -> list[str]:
    return [f"    {heading}", *(f"        {entry}" for entry in entries)]


def _interface(case: Case) -> Iterator[str]:
    interface = case.interface
    yield ""
    yield " Model Command Line :-"
    yield f"    {interface.command}"
    yield " Jacobian Command Line :-"
    yield f"    {interface.deriv_command or 'Not Used'}"
    yield ""
    yield " Model Interface Files:-"
    yield from _under("Template files:", *interface.template_files)
    yield from _under("for model input files:", *interface.input_files)
    yield from _under("Instruction files:", *interface.instruction_files)
    yield from _under("for model ouput files:", *interface.output_files)
    if interface.deriv_command:
        yield from _under("Jacobian Matrix Output File:", interface.jacobian_file)
        yield from _under("Jacobian Matrix Output Format:", case.settings.jacobian_format)


def _settings(case: Case) -> Iterator[str]:
    settings = case.settings
    outer_limit = settings.it_max_bga if case.estimates_structure else 1
    store = "T"
    if settings.store_q.lower().lstrip(".")[:1] in ("f", "0", "n"):
        store = "F"
    yield ""
    yield " Algorithmic control variables:-"
    for heading, entry in (
        ("Structural Paramter Convergence", f"structural_conv:{settings.structural_conv:13.4E}"),
        ("Objective Function Convergence", f"phi_conv:{settings.phi_conv:13.4E}"),
        ("Outermost BGA Convergence", f"bga_conv:{settings.bga_conv:13.4E}"),
        ("Maximum Number of Structural Paramter Iterations", f"it_max_structural:{settings.it_max_structural:11}"),
        ("Maximum Number of Objective Function Iterations", f"it_max_phi:{settings.it_max_phi:11}"),
        ("Maximum Number of Outermost BGA Iterations", f"it_max_bga:{outer_limit:11}"),
        ("Linesearch Flag: [0] indicates no linesearch, [1] indicates perform linesarch",
         f"lns_flag:{settings.linesearch:11}"),
        ("Maximum Number of Linesearch Iterations", f"it_max_lns:{settings.it_max_linesearch:11}"),
        ("Logical Flag for storing Q Matrix", f"store_Q:{store:>6}"),
        ("Form of theta covariance: [0] none, [1], diag, [2] full matrix",
         f"theta_cov_form:{settings.theta_cov_form:11}"),
        ("Compression of Q0 matrix: [0] none - compute full Q0, [1], Q0 for each beta",
         f"Q_ compression_flag:{settings.q_compression_flag:11}"),
        ("Derivatives mode: [0] External PEST Perturbations, [1] specified Jacobian command line",
         f"deriv_mode:{settings.deriv_mode:11}"),
    ):  # fmt: skip
        yield from _under(heading, entry)
    if case.interface.deriv_command:
        yield from _under("External derivatives calculated using file:-", case.interface.deriv_command)
        yield from _under("External derivatives read from file:-", settings.jacobian_file)
        yield from _under("External derivatives file format:-", settings.jacobian_format)
    yield ""
    heading = "Parameter Anisotropy: [0] do not read parameter_anisotropy block, [1] do read block"
    yield from _under(heading, f"par_anisotropy:{settings.par_anisotropy:11}")


def _associations(case: Case) -> Iterator[str]:
    count = len(case.associations)
    yield ""
    yield f"{count:8} Beta Association{' was' if count == 1 else 's were'} defined:"
    for association in case.associations:
        space = {
            "none": "the physical space",
            "log": "a log transformed space",
            "power": f"a power transformed space with alpha  ={association.alpha:14.6E}",
        }[association.transform]
        yield f" Variables for Beta Association: {association.label:3}"
        yield from _under(
            "Estimation space for this Beta Association: [none] physical space, "
            "[log] log transf., [power] power transf.",
            f"{association.transform} - Estimation is in {space}",
        )
        if case.settings.q_compression_flag:
            rows, columns, layers = association.grid or (_UNSET,) * 3
            for heading, name, value in (
                ("Parameter number at which this Beta Association starts", "Beta_start", association.members[0] + 1),
                ("Toeplitz Flag", "Toep_flag", int(association.grid is not None)),
                ("Number of Rows", "Nrow", rows),
                ("Number of Columns", "Ncol", columns),
                ("Number of Layers", "Nlay", layers),
                ("Number of Parameters", "Npar", len(association.members)),
            ):
                yield from _under(heading, f"{name}:{value:11}")
    if not case.settings.q_compression_flag:
        yield ""
        yield "    No Compression Requested."


def _means(case: Case) -> Iterator[str]:
    yield ""
    yield ""
    if not case.mean_prior:
        yield "    No Prior Information Provided for Betas"
        return
    yield " Prior Information on Betas:-"
    yield "    Prior information format on prior menas (betas)"
    yield from _under("[0] none, [1] diagonal only, [2] full covariance matrix", f"Qbb_form:{case.mean_prior.form:11}")
    for association, value, is_known in zip(case.associations, case.mean_prior.values, case.mean_prior.is_known):
        text = f"{value:12.4E}" if is_known else f"{'none':>12}"
        yield from _under(f"Starting value of Prior Mean for Beta Association: {association.label:4}", text)


def _search(alpha: float | None) -> list[str]:
    if alpha is None:
        return []
    return ["        Power transformation active", f"            alpha ={alpha:14.6E}"]


def _structure(case: Case) -> Iterator[str]:
    yield ""
    yield " Structural parameter control variables:-"
    for association in case.associations:
        yield from _under(
            f"Structural Parameters for Beta Association: {association.label:4}",
            f"Variogram type: {association.variogram.name}",
            "Initial structural parameter values:",
        )
        yield from theta_lines(association, association.thetas)
        yield _FLAG
        yield f"            struct_par_opt:{any(association.estimated):5}"
        yield from _search(association.search_alpha)
    yield from _under("Epistemic Uncertainty :-", f"sigma (epistemic) ={case.error.sig:14.6E}")
    if case.error.estimated:
        yield _FLAG
        yield "            sig_opt:    1"
        yield from _search(case.error.search_alpha)


def _anisotropy(case: Case) -> Iterator[str]:
    if case.settings.par_anisotropy:
        yield ""
        yield " Parameter Anisotropy variables:-"
        for association in case.associations:
            yield from _under(
                f"Structural Parameters for Beta Association: {association.label:4}",
                f"horiz_angle ={association.anisotropy.angle:14.6E}",
                f"horiz_ratio ={association.anisotropy.horiz_ratio:14.6E}",
                f"vertical_ratio ={association.anisotropy.vertical_ratio:14.6E}",
            )


def _method(case: Case) -> Iterator[str]:
    yield from method_of(case.settings).header_lines(case.settings)
    for one in case.associations:
        if one.shares is not None:
            owner = case.associations[one.shares].label
            yield f"    Association {one.label} takes the thetas of association {owner}, in place of its own"
        elif len(set(one.estimated)) > 1:
            yield f"    Association {one.label} holds its {one.variogram.theta_names[one.estimated.index(False)]}"
    if errors := case.correlated_errors:
        yield f"    obs_cov_file: {errors.file}, for {len(errors.members)} observations"
