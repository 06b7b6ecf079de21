"""From a PEST control file to the text of a commented `.bgp`, with a list of what could not be carried over."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.case.writer import keywords_block, table_block
from bgapest.core.arrays import Array
from bgapest.core.errors import InputError, listed
from bgapest.exchange.locations import locate_parameters
from bgapest.exchange.pst_reading import load_pst
from bgapest.prior.geometry import diameter
from bgapest.text.encoding import decode, read_plain
from bgapest.text.paths import locate

_PLACEHOLDER = 1e9  # pyemu and users write 1e10 and 1e-10 for "no bound"
_FULL_COVARIANCE = 2000  # parameters
_INEQUALITIES = ("less_", "l_", "greater_", "g_", "<@", ">@")
_CARRIED = ("control data", "parameter", "observation", "model", "prior information")


class Import:
    """`notes` lists what is not carried over, and `choices` what had to be chosen."""

    def __init__(self, path: Path, pilot_points: Sequence[Path], tables: Sequence[Path], bounds: bool) -> None:
        self.path, (self.pst, self._sections) = path, load_pst(path)
        self.table = table = self.pst.parameter_data
        self.names, self.groups = table["parnme"].astype(str).to_numpy(str), table["pargp"].astype(str).to_numpy(str)
        self.kinds, self.start = table["partrans"].str.lower().to_numpy(str), self._numbers(table, "parval1")
        self.estimated = np.isin(self.kinds, ["log", "none"])
        if not self.estimated.any():
            raise InputError(f"{path}: has no adjustable parameter, so there is nothing to estimate")
        self.notes: list[str] = []
        self.choices: list[str] = []
        self.lower, self.upper = self._bounds()
        long = dict(zip(self.names.tolist(), table.get("longname", table["parnme"]).astype(str)))
        templates = [locate(name, path.parent) for name in self.pst.template_files]
        found = locate_parameters(long, templates, pilot_points, tables)
        self.locations = [found.get(name) for name in self.names]
        self.points = np.zeros((len(self.names), max((len(one.point) for one in self.locations if one), default=1)))
        for row, one in zip(self.points, self.locations):
            row[: len(one.point) if one else 0] = one.point if one else ()
        self._with_bounds = bounds

    def text(self) -> str:
        associations = list(self._associations())
        blocks = [*self._prior_blocks(associations), *self._model_blocks(), *self._observation_blocks()]
        blocks += self._parameter_blocks(associations)
        self.notes += self._leftovers()
        head = [f"Imported from {self.path.name}. Check the priors below: PEST has no counterpart to take them from."]
        head += ["", *self.choices, "", "Not carried over:", *(f"- {note}" for note in self.notes)]
        return "".join(f"# {' '.join(line.split())}".rstrip() + "\n" for line in head) + "\n" + "".join(blocks)

    def _numbers(self, table: Any, column: str, default: float | None = None) -> Array:
        import pandas

        values = np.array(pandas.to_numeric(table[column], errors="coerce"), float)
        for row in np.flatnonzero(np.isnan(values))[: default is None]:
            raise InputError(
                f"{self.path}: {column} of {table.index[row]} is '{table[column].iloc[row]}', not a number"
            )
        return np.where(np.isnan(values), default or 0.0, values)

    def _bounds(self) -> tuple[Array, Array]:
        lower, upper = self._numbers(self.table, "parlbnd", -np.inf), self._numbers(self.table, "parubnd", np.inf)
        size = np.abs(self.start)
        tiny = (self.kinds == "log") & (lower <= 1 / _PLACEHOLDER) & (lower <= 1e-4 * size)
        lower[tiny | (lower <= -np.maximum(_PLACEHOLDER, 1e4 * size)) | ~self.estimated] = -np.inf
        upper[(upper >= np.maximum(_PLACEHOLDER, 1e4 * size)) | ~self.estimated] = np.inf
        if (crossed := (self.start < lower) | (self.start > upper)).any():
            self.notes.append(
                f"the bounds of {listed(self.names[crossed].tolist())}, whose start values lie outside them"
            )
            lower[crossed], upper[crossed] = -np.inf, np.inf
        return lower, upper

    def _associations(self) -> Iterator[tuple[list[int], bool]]:
        """Each one's rows, and whether it is spatial. A group is split by transform, and by layer unless it is 3-D."""
        groups: dict[tuple[str, str, bool], list[int]] = defaultdict(list)
        for row in np.flatnonzero(self.estimated).tolist():
            groups[self.groups[row], self.kinds[row], self.locations[row] is not None].append(row)
        for (_, _, located), rows in groups.items():
            layers: dict[str, list[int]] = defaultdict(list)
            points = self.points[rows]
            solid = points.shape[1] == 3 and np.ptp(points[:, 2]) > 0 and len(np.unique(points, axis=0)) == len(rows)
            for row in rows:
                layers[one.layer if not solid and (one := self.locations[row]) else ""].append(row)
            yield from ((rows, located and diameter(self.points[rows]) > 0) for rows in layers.values())

    def _prior_blocks(self, associations: list[tuple[list[int], bool]]) -> Iterator[str]:
        priors = []
        for label, (rows, spatial) in enumerate(associations, 1):
            log, location = self.kinds[rows[0]] == "log", self.locations[rows[0]]
            with np.errstate(all="ignore"):
                values, lower, upper = (
                    np.log(side[rows]) if log else side[rows] for side in (self.start, self.lower, self.upper)
                )
                spans = (upper - lower)[np.isfinite(upper - lower) & (upper > lower)]
            spread = (
                float(np.median(spans)) / 4 if len(spans) else 1.0 if log else float(np.abs(values).mean()) / 2 or 1.0
            )
            variance, length = float(f"{spread**2:.3g}"), float(f"{diameter(self.points[rows]) / 4:.3g}")
            priors.append(
                (self.kinds[rows[0]], float(f"{values.mean():.7g}"), variance, 2 * spatial, length if spatial else -1)
            )
            origin = (
                f"coordinates from {location.source}"
                if location and spatial
                else "no coordinates, so uncorrelated (a nugget)"
            )
            layer = f" ({location.layer})" if location and location.layer not in ("", location.source) else ""
            self.choices.append(f"Association {label}: {len(rows)} of group {self.groups[rows[0]]}{layer}; {origin}.")
            if np.ptp(values) > 0:
                self.notes.append(
                    f"the differences between association {label}'s start values as a prior: it has one mean"
                )
        transforms, means, variances, types, lengths = map(list, zip(*priors))
        one, large = {"BetaAssoc": np.arange(1, len(priors) + 1)}, self.estimated.sum() > _FULL_COVARIANCE
        settings = {"method": "robust", "deriv_mode": 0, "posterior_cov_flag": 1, "Q_compression_flag": int(large)}
        yield keywords_block(
            "algorithmic_cv", settings, "Each Jacobian costs a run per parameter; with rank=40, 41 per association."
        )
        if large:
            yield table_block("Q_compression_cv", one | {"Toep_flag": 0}, "Only the posterior's diagonal is written.")
        yield keywords_block("prior_mean_cv", {"prior_betas": 1, "beta_cov_form": 1})
        comment = "In estimation space (ln under log): the start values' mean. Its variance adds to theta_0_1."
        yield table_block(
            "prior_mean_data", one | {"Partrans": transforms, "beta_0": means, "beta_cov_1": variances}, comment
        )
        comment = (
            "var_type 0 is a nugget, 2 an exponential.\nWith tens of observations, struct_par_opt=1 fits the thetas."
        )
        yield table_block("structural_parameter_cv", one | {"var_type": types, "struct_par_opt": 0}, comment)
        comment = "Guesses: the sd is a quarter of the bounds' range, if any; the length, a quarter of the extent."
        yield table_block("structural_parameters_data", one | {"theta_0_1": variances, "theta_0_2": lengths}, comment)
        comment = "The error variance is sig_0 / Weight^2. If the weights are only relative, set sig_opt=1."
        yield keywords_block("epistemic_error_term", {"sig_0": 1, "sig_opt": 0}, comment)

    def _model_blocks(self) -> Iterator[str]:
        pst, commands = self.pst, [command.strip() for command in self.pst.model_command]
        if len(commands) > 1 and (self._numbers(self.table, "dercom", 1) > 1).any():
            self.notes.append(f"the commands for particular derivatives (dercom): {listed(commands[1:])}")
            commands = commands[:1]
        commands = [
            line[1:-1] if line[:1] in "\"'" and line[1:].find(line[:1]) == len(line) - 2 else line for line in commands
        ]
        yield keywords_block("model_command_lines", {"Command": " && ".join(commands)})
        yield table_block(
            "model_input_files", {"TemplateFile": list(pst.template_files), "ModInFile": list(pst.input_files)}
        )
        yield table_block(
            "model_output_files", {"InstructionFile": list(pst.instruction_files), "ModOutFile": list(pst.output_files)}
        )

    def _observation_blocks(self) -> Iterator[str]:
        table = self.pst.observation_data
        groups, weights = table["obgnme"].astype(str).to_numpy(str), self._numbers(table, "weight")
        one_sided = np.array([group.startswith(_INEQUALITIES) for group in groups]) & (weights != 0)
        if one_sided.any():
            self.notes.append(
                f"the inequalities of {listed(np.unique(groups[one_sided]).tolist())}; their weights are now 0"
            )
        yield table_block("observation_groups", {"groupname": list(dict.fromkeys(groups.tolist()))})
        columns = {"ObsName": table["obsnme"].astype(str).to_numpy(str), "ObsValue": self._numbers(table, "obsval")}
        yield table_block("observation_data", columns | {"GroupName": groups, "Weight": weights * ~one_sided})

    def _parameter_blocks(self, associations: list[tuple[list[int], bool]]) -> Iterator[str]:
        groups = list(dict.fromkeys(self.groups.tolist()))
        yield table_block("parameter_groups", {"groupname": groups, "derinc": list(map(self._derinc, groups))})
        yield keywords_block("parameter_cv", {"ndim": self.points.shape[1]})
        labels = np.zeros(len(self.names), int)
        for label, (rows, _) in enumerate(associations, 1):
            labels[rows] = label
        columns = {"ParamName": self.names, "StartValue": self.start, "GroupName": self.groups, "BetaAssoc": labels}
        columns |= {f"x{axis}": values for axis, values in enumerate(self.points.T, 1)}
        for name, side in ("LowerBound", self.lower), ("UpperBound", self.upper):
            if np.isfinite(side).any() and self._with_bounds:
                columns[name] = np.array([repr(bound) if np.isfinite(bound) else "none" for bound in side.tolist()])
        parents = np.where(
            self.kinds == "tied", self.table.get("partied", self.table["parnme"]).astype(str).to_numpy(str), "none"
        )
        for name, values, usual in (
            ("Fixed", (self.kinds == "fixed").astype(int), 0),
            ("TiedTo", parents, "none"),
            ("Scale", self._numbers(self.table, "scale", 1), 1),
            ("Offset", self._numbers(self.table, "offset", 0), 0),
        ):
            columns |= {name: values} if (values != usual).any() else {}
        yield table_block("parameter_data", columns)

    def _derinc(self, group: str) -> float:
        table, own = self.pst.parameter_groups, self.estimated & (self.groups == group)
        if group not in table.index or not own.any():
            return 0.01
        row = table.loc[[group]]
        derinc, kind = float(self._numbers(row, "derinc", 0.01)[0]) or 0.01, str(row["inctyp"].iloc[0]).lower()
        if kind == "absolute":
            derinc = float(f"{derinc / (np.abs(self.start[own]).mean() or 1):.3g}")
        if kind != "relative":
            self.notes.append(f"the {kind} increment of group {group}, which is now a relative one of {derinc}")
        if self._numbers(row, "derinclb", 0)[0]:
            self.notes.append(f"derinclb of group {group}")
        return derinc

    def _leftovers(self) -> Iterator[str]:
        pst = self.pst
        if not self._with_bounds and np.isfinite([self.lower, self.upper]).any():
            yield "the bounds, as --no-bounds asks"
        for kind in "tied", "fixed":
            if names := self.names[self.kinds == kind].tolist():
                yield f"the bounds of the {kind} parameters {listed(names)}"
        if pst.nprior:
            some = listed(pst.prior_information.index.tolist())
            yield f"{pst.nprior} prior information equations ({some}); the variograms take their place"
        if pst.pestpp_options:
            yield f"the ++ options {', '.join(pst.pestpp_options)}"
        for section in self._sections:
            if not section.startswith(_CARRIED):
                yield f"the section '* {section}'"
        if spare := [
            name
            for name in ("standard_deviation", "covfile", "less_than", "greater_than", "cycle")
            if name in pst.observation_data or name in self.table
        ]:
            yield f"the columns {', '.join(spare)}"
        for name in self._covariance_files():
            yield f"the observation covariance file {name}; see obs_cov_file"
        yield "PEST's own iteration settings: noptmax, lambdas, change limits, central derivatives and precision"

    def _covariance_files(self) -> Iterator[str]:
        text = decode(read_plain(self.path)).lower().partition("observation groups")[2].partition("*")[0]
        return (
            words[-1]
            for words in map(str.split, text.split("\n")[1:])
            if len(words) > 1 and "." in words[-1] and "external" not in text
        )
