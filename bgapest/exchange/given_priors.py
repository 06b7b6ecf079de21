"""The priors of an imported case whose user has geostatistical structures, so that nothing need be guessed.

As in pyemu, a structure with a sill of 1 gives the correlations, and each parameter's sd is the range of its bounds
over `sigma_range`. The start values are the prior mean, which is taken as known.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bgapest.core.arrays import Array, Indices, first_true
from bgapest.core.errors import InputError, listed
from bgapest.exchange.imported_parameters import Chosen, ImportedParameters
from bgapest.exchange.pst_tables import Table
from bgapest.exchange.structures import LOG10_VARIANCE, GeoStructure, Part, one_structure, structures_of

USUAL_SIGMA_RANGE = 4.0
_ALIKE = 1e-9  # a sill this near to 1 is 1


@dataclass(frozen=True, eq=False)
class Field:
    """Some parameters that one structure joins, with their (k, 2) points."""

    structure: GeoStructure
    names: Sequence[str]
    points: Array


@dataclass(frozen=True)
class GivenPriors:
    """The user's structures: for some `fields`, by parameter group, and `for_all` other fields that have coordinates.

    With `is_whole`, the prior is that of pyemu's `build_prior`, in which all other parameters are independent.
    """

    fields: Sequence[Field] = ()
    by_group: Mapping[str, GeoStructure] = field(default_factory=dict)
    for_all: GeoStructure | None = None
    sigma_range: float = USUAL_SIGMA_RANGE
    is_whole: bool = False


def matched(structures: Sequence[GeoStructure], source: str) -> GivenPriors:
    """Give one structure to all fields, or each of several to the parameter group of its name."""
    if len(structures) == 1:
        return GivenPriors(for_all=structures[0])
    by_group = {one.name.lower(): one for one in structures}
    if len(by_group) < len(structures):
        raise InputError(f"{source}: two structures have the same name; name each as its parameter group")
    return GivenPriors(by_group=by_group)


def from_flags(words: Sequence[str], sigma_range: float | None) -> GivenPriors:
    """Read the structures that the flags name, as FILE or as GROUP=FILE."""
    if sigma_range and not words:
        raise InputError("--sigma-range scales the structures, so it needs --structure")
    plain = []
    by_group = {}
    for word in words:
        group, sign, name = word.partition("=")
        if sign and not os.path.exists(word):
            by_group[group.lower()] = one_structure(name)
        else:
            plain += structures_of(word)
    given = matched(plain, "--structure")
    return replace(given, by_group={**given.by_group, **by_group}, sigma_range=sigma_range or USUAL_SIGMA_RANGE)


class PriorChoice:
    """The choice of the associations of an imported case, under some given priors."""

    def __init__(self, parameters: ImportedParameters, table: Table, given: GivenPriors, notes: list[str]) -> None:
        self._parameters = parameters
        self._table = table
        self._given = given
        self._notes = notes

    def associations(self) -> list[Chosen]:
        """Give the associations. Those that no structure is for keep their guessed priors."""
        given = self._given
        parameters = self._parameters
        if others := sorted(given.by_group.keys() - set(parameters.groups.tolist())):
            groups = listed(list(dict.fromkeys(parameters.groups.tolist())))
            raise InputError(f"a structure is meant for {listed(others)}, but the parameter groups are {groups}")
        chosen = [one for own in given.fields for one in self._of_field(own)]
        is_left = parameters.estimated.copy()
        for one in chosen:
            if not is_left[one.rows].all():
                name = parameters.names[one.rows[~is_left[one.rows]][0]]
                raise InputError(f"{name} is given two structures; keep one")
            is_left[one.rows] = False
        chosen += map(self._of_guess, parameters.associations(is_left))
        if given.for_all and not any(one.parts for one in chosen):
            raise InputError("no parameter has coordinates for the structure to act on; give them with --coordinates")
        return chosen

    def _of_field(self, own: Field) -> Iterator[Chosen]:
        parameters = self._parameters
        rows = parameters.rows_of(own.names)
        row = first_true(~np.isfinite(own.points).all(axis=1) & parameters.estimated[rows])
        if row is not None:
            raise InputError(f"{own.names[row]} has a structure, but no x and y; give them")
        parameters.place(rows, np.nan_to_num(own.points))
        kinds = [kind for kind in ("log", "none") if (parameters.kinds[rows] == kind).any()]
        if len(kinds) > 1:
            self._notes.append(f"the correlations between the log and the plain parameters of {own.structure.name}")
        for kind in kinds:
            members = np.sort(rows[parameters.kinds[rows] == kind])
            yield self._with_structure(
                members, own.structure, f"{len(members)} of group {parameters.groups[members[0]]}"
            )

    def _of_guess(self, guess: Chosen) -> Chosen:
        given = self._given
        group = str(self._parameters.groups[guess.rows[0]])
        if given.is_whole:
            text = f"{len(guess.rows)} of group {group}, which are independent"
            return self._chosen(guess.rows, [Part("nugget", 1.0)], self._sds(guess.rows), text)
        structure = given.by_group.get(group, given.for_all)
        if structure and guess.length:
            return self._with_structure(guess.rows, structure, guess.description.partition(". ")[0])
        if group in given.by_group:
            self._notes.append(f"the structure for {guess.description}")
        return guess

    def _with_structure(self, rows: Indices, structure: GeoStructure, text: str) -> Chosen:
        text += f"; the structure {structure.name}"
        note = f"{listed(structure.unused)} of the structure {structure.name}"
        if structure.unused and note not in self._notes:
            self._notes.append(note)
        if abs(structure.sill - 1) < _ALIKE or self._given.is_whole:
            text += f", with each sd as the range of the bounds over {self._given.sigma_range:g}"
            return self._chosen(rows, self._as_correlations(structure), self._sds(rows), text)
        is_log = self._parameters.kinds[rows[0]] == "log"
        if is_log != structure.is_log:
            name = self._parameters.names[rows[0]]
            problem = (
                f"the structure {structure.name} has a sill of {structure.sill:g}, but not the transform of {name}"
            )
            raise InputError(f"{problem}; make them agree, or scale the sill to 1 to take the sds from the bounds")
        note = f"any prior sds from the bounds, since the sill of {structure.name} is not 1, and so is the variance"
        if note not in self._notes:
            self._notes.append(note)
        parts = structure.parts(LOG10_VARIANCE if is_log else 1.0)
        return self._chosen(rows, parts, None, f"{text}, with its sill as the variance")

    def _as_correlations(self, structure: GeoStructure) -> list[Part]:
        """Give the parts as pyemu takes them: it sets the diagonal to 1, whatever the sill."""
        nugget = 1 - (structure.sill - structure.nugget)
        if nugget < -_ALIKE:
            self._notes.append(
                f"the sill of {structure.name}, which is scaled to 1, since correlations cannot be larger"
            )
            return structure.parts(1 / structure.sill)
        return replace(structure, nugget=nugget if nugget > _ALIKE else 0.0).parts()

    def _sds(self, rows: Indices) -> Array:
        """Give some parameters' prior sds in estimation space, from standard_deviation or else from the bounds."""
        columns = ("parlbnd", "parubnd", "standard_deviation")
        lower, upper, stated = (self._table.numbers(name)[rows] for name in columns)
        if self._parameters.kinds[rows[0]] == "log":
            with np.errstate(all="ignore"):
                lower, upper, stated = np.log([lower, upper, stated])
        sds = np.abs(np.where(np.isnan(stated), (upper - lower) / self._given.sigma_range, stated))
        place = first_true(~(np.isfinite(sds) & (sds > 0)))
        if place is not None:
            raise self._table.error(rows[place], "has no range between its bounds to take a prior sd from; give it one")
        return sds

    def _chosen(self, rows: Indices, parts: list[Part], sds: Array | None, text: str) -> Chosen:
        first = parts[0]
        kind = str(self._parameters.kinds[rows[0]])
        return Chosen(rows, kind, 0.0, first.variance, first.length, True, text, tuple(parts), sds)
