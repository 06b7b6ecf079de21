"""From a PEST control file to the text of a commented `.bgp`, with a list of what could not be carried over."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.case.writer import comment_lines, keywords_block, numbers_or_none, table_block
from bgapest.core.errors import listed, quoted
from bgapest.exchange.given_priors import GivenPriors, PriorChoice
from bgapest.exchange.imported_parameters import ImportedParameters
from bgapest.exchange.imported_priors import is_stretched, prior_blocks
from bgapest.exchange.inequalities import PREFIXES, REGULARISATION, read_inequalities
from bgapest.exchange.pst_reading import Pst
from bgapest.inversion.method import MANY_RUNS

_FULL_COVARIANCE = 2000  # parameters
_USUAL_JACOBIANS = 8  # the USGS examples take 6 to 9
_BUDGET = 300  # runs, with which twin experiments come within 1% of the exact Jacobian
_SOLVER_COLUMNS = ("parchglim", "forcen", "derincmul", "dermthd", "splitthresh", "splitreldiff", "splitaction")


class Import:
    """The conversion of one PEST control file.

    `notes` lists what is not carried over, and `choices` what had to be chosen.
    """

    def __init__(
        self,
        pst: Pst,
        pilot_points: Sequence[Path],
        tables: Sequence[Path],
        bounds: bool,
        priors: GivenPriors | None = None,
        may_budget: bool = True,
    ) -> None:
        self.path = pst.path
        self.pst = pst
        self._may_budget = may_budget
        self._with_bounds = bounds
        self.notes = self.pst.unused
        self.parameters = ImportedParameters(self.pst, pilot_points, tables, self.notes)
        self.associations = PriorChoice(
            self.parameters, pst.parameters, priors or GivenPriors(), self.notes
        ).associations()
        self.choices = [f"Association {n}: {one.description}." for n, one in enumerate(self.associations, 1)]

    def text(self, with_model: bool = True) -> str:
        """Give the text of the new control file."""
        blocks = [self._settings(), *prior_blocks(self.associations)]
        if with_model:
            blocks += self._model_blocks()
        blocks += [*self._observation_blocks(), *self._parameter_blocks()]
        self.notes += self._leftovers()
        head = [f"Imported from {self.path.name}. Check the priors below: PEST has no counterpart to take them from."]
        if all(one.parts for one in self.associations):
            head = [f"Imported from {self.path.name}, with the priors from its structures."]
        head += ["", *self.choices, "", "Not carried over:", *(f"- {note}" for note in self.notes)]
        return comment_lines(head) + "".join(blocks)

    def _settings(self) -> str:
        size = int(self.parameters.estimated.sum())
        settings: dict[str, Any] = {"method": "robust", "deriv_mode": 0, "posterior_cov_flag": 1}
        settings["Q_compression_flag"] = int(size > _FULL_COVARIANCE)
        if is_stretched(self.associations):
            settings["par_anisotropy"] = 1
        if self.pst.setting("precis", 2, 2) == "double":
            settings["precision"] = "double"
        comment = f"By differences, the estimate takes about {_USUAL_JACOBIANS * (size + 1)} model runs."
        loose = sum(len(one.rows) for one in self.associations if not one.length)
        if self._may_budget and _USUAL_JACOBIANS * size >= MANY_RUNS:
            # Each association takes a few runs for every Jacobian, and each parameter of a nugget takes one.
            budget = max(_BUDGET, 100 * math.ceil((loose + 4 * len(self.associations)) / 100))
            if 2 * budget < _USUAL_JACOBIANS * size and loose < size:
                settings["budget"] = budget
                comment += f" So it has a budget of {budget}, which --budget changes."
            else:
                comment += " With coordinates for its uncorrelated parameters, a budget of a few hundred would serve."
        self.choices.append(comment)
        text = keywords_block("algorithmic_cv", settings, comment)
        if size > _FULL_COVARIANCE:
            rows = {"BetaAssoc": np.arange(1, len(self.associations) + 1), "Toep_flag": 0}
            text += table_block("Q_compression_cv", rows, "Only the posterior's diagonal is written.")
        return text

    def _model_blocks(self) -> Iterator[str]:
        pst = self.pst
        commands = self.pst.commands
        pst.setting("numcom", 2, 4)  # it only counts the commands
        if len(commands) > 1 and (pst.parameters.numbers("dercom", 1) > 1).any():
            self.notes.append(f"the commands for particular derivatives (dercom): {listed(commands[1:])}")
            commands = commands[:1]
        yield keywords_block("model_command_lines", {"Command": " && ".join(commands)})
        for label, table, columns in (
            ("model_input_files", pst.inputs, ("TemplateFile", "ModInFile")),
            ("model_output_files", pst.outputs, ("InstructionFile", "ModOutFile")),
        ):
            yield table_block(label, dict(zip(columns, map(table.texts, ("pest_file", "model_file")))))

    def _observation_blocks(self) -> Iterator[str]:
        table = self.pst.observations
        names = table.names("obsnme")
        groups = table.names("obgnme")
        weights = table.numbers("weight", required=True)
        given = table.numbers("obsval")
        limits = read_inequalities(groups.tolist(), given, table.numbers("less_than"), table.numbers("greater_than"))
        for chosen, labels, what in (
            (limits.is_range, names, "the ranges (both less_than and greater_than) of"),
            (np.char.startswith(groups, REGULARISATION), groups, "the regularisation of the groups"),
        ):
            if idle := list(dict.fromkeys(labels[chosen & (weights != 0)].tolist())):
                self.notes.append(f"{what} {listed(idle)}; their weights are now 0")
            weights = np.where(chosen, 0, weights)
        table.numbers("obsval", required=(weights != 0) & np.isnan(limits.values))
        values = limits.values
        if blank := names[np.isnan(values)].tolist():
            self.notes.append(f"the empty obsval of {listed(blank)}, of weight 0; a 0 holds its place, and is not used")
        yield self._observation_groups(list(dict.fromkeys(groups.tolist())))
        columns = {"ObsName": names, "ObsValue": np.nan_to_num(values), "GroupName": groups, "Weight": weights}
        if limits.sides.any():
            columns["Inequality"] = np.array(["less", "none", "greater"])[limits.sides + 1]
            kinds = listed(list(dict.fromkeys(groups[limits.sides != 0].tolist())))
            self.choices.append(f"The inequalities of {kinds} are in the column Inequality.")
        yield table_block("observation_data", columns | self._forecasts(names))

    def _observation_groups(self, groups: list[str]) -> str:
        table = self.pst.observation_groups
        files = dict(zip(table.names("obgnme").tolist(), table.texts("covfle", False)))
        for group, file in files.items():
            if file and (group not in groups or group.startswith((*PREFIXES, REGULARISATION))):
                self.notes.append(f"the covariance file {file} of group {group}")
                files[group] = ""
        named = {}
        if any(files.values()):
            named = {"CovFile": [files.get(group) or "none" for group in groups]}
        return table_block("observation_groups", {"groupname": groups} | named)

    def _forecasts(self, names: np.ndarray) -> dict[str, np.ndarray]:
        given = " ".join(self.pst.options.pop(keyword, "") for keyword in ("forecasts", "predictions"))
        wanted = re.findall(r"""[^\s,"']+""", given.lower())
        known = set(names.tolist())
        if unknown := [name for name in wanted if name not in known]:
            self.notes.append(f"the forecasts {listed(unknown)}, which are not observations")
        if len(unknown) < len(wanted):
            return {"Forecast": np.isin(names, wanted).astype(int)}
        return {}

    def _parameter_blocks(self) -> Iterator[str]:
        parameters = self.parameters
        yield self._parameter_groups()
        yield keywords_block("parameter_cv", {"ndim": parameters.points.shape[1]})
        labels = np.zeros(len(parameters.names), int)
        centre = np.full(len(parameters.names), np.inf)
        sds = np.full(len(parameters.names), np.inf)
        for label, one in enumerate(self.associations, 1):
            labels[one.rows] = label
            if one.sds is not None:
                sds[one.rows] = one.sds
            if one.follows_start:
                centre[one.rows] = parameters.start[one.rows]
        columns = {"ParamName": parameters.names, "StartValue": parameters.start, "GroupName": parameters.groups}
        columns |= {"BetaAssoc": labels} | {f"x{axis}": values for axis, values in enumerate(parameters.points.T, 1)}
        optional = {}
        if self._with_bounds:
            optional = {"LowerBound": parameters.lower, "UpperBound": parameters.upper}
        for name, values in (optional | {"PriorMean": centre, "PriorSD": sds}).items():
            if np.isfinite(values).any():
                columns[name] = np.array(numbers_or_none(values.tolist()))
        for name, values, usual in (
            ("Fixed", (parameters.kinds == "fixed").astype(int), 0),
            ("TiedTo", parameters.parents, "none"),
            ("Scale", parameters.scale, 1),
            ("Offset", parameters.offset, 0),
        ):
            if (values != usual).any():
                columns[name] = values
        yield table_block("parameter_data", columns)

    def _parameter_groups(self) -> str:
        table = self.pst.groups
        parameters = self.parameters
        columns = table.names("inctyp", False).tolist(), table.numbers("derinc", 0.01), table.numbers("derinclb", 0)
        given = dict(zip(table.names("pargpnme").tolist(), zip(*columns)))
        rows = {}
        for group in dict.fromkeys(parameters.groups.tolist()):
            kind, derinc, least = given.get(group, ("", 0.01, 0.0))
            sizes = np.abs(parameters.start[parameters.estimated & (parameters.groups == group)])
            if kind == "absolute" and len(sizes) and derinc:
                least = abs(derinc)
                derinc = float(f"{derinc / max(sizes.max(), least):.3g}")
            elif kind == "rel_to_max" and len(sizes):
                least = max(least, float(f"{derinc * sizes.max():.3g}"))
            if kind not in ("", "relative") and len(sizes):
                now = f"derinc={derinc:g} and derinclb={least:g}"
                self.notes.append(f"the inctyp {quoted(kind)} of group {group}, which now has {now}")
            rows[group] = float(derinc) or 0.01, abs(float(least))
        steps, least = zip(*rows.values())
        floor = {"derinclb": least} if any(least) else {}
        return table_block("parameter_groups", {"groupname": list(rows), "derinc": steps} | floor)

    def _leftovers(self) -> Iterator[str]:
        pst = self.pst
        parameters = self.parameters
        if not self._with_bounds and np.isfinite([parameters.lower, parameters.upper]).any():
            yield "the bounds, as --no-bounds asks"
        for kind in "tied", "fixed":
            if names := parameters.names[parameters.kinds == kind].tolist():
                yield f"the bounds of the {kind} parameters {listed(names)}"
        if count := len(pst.prior_information):
            some = listed(pst.prior_information.texts("pilbl"))
            yield f"{count} prior information equations ({some}); the variograms take their place"
        if pst.options:
            hint = ""
            if {"obscov", "observation_covariance"} & set(pst.options):
                hint = "; obs_cov_file takes an error covariance"
            yield f"the settings and ++ options {', '.join(pst.options)}{hint}"
        for what, table in (
            ("parameter groups", pst.groups),
            ("parameter data", pst.parameters),
            ("observation groups", pst.observation_groups),
            ("observation data", pst.observations),
            ("model input", pst.inputs),
            ("model output", pst.outputs),
        ):
            if spare := table.unused(_SOLVER_COLUMNS):
                yield f"the columns {', '.join(spare)} of the {what}"
        yield "PEST's own iteration settings: the rest of the control data, change limits and central derivatives"
