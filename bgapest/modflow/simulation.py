"""What a simulation is made of: its models, their packages, its times, and the names in its OBS files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from pathlib import Path

import numpy as np

from bgapest.core.errors import InputError
from bgapest.modflow.input_files import InputFile, from_word, readable, words_of
from bgapest.text.numbers import parse_number

GRIDS = ("dis", "disv", "disu")
_CARRIED = {"gwt": "concentration", "gwe": "temperature"}
_SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400, "years": 31_557_600}
_METRES = {"meters": 1.0, "feet": 0.3048, "centimeters": 0.01}


@dataclass(frozen=True)
class Package:
    """One package of a model: its kind (such as "riv"), its name and its input file."""

    kind: str
    name: str
    path: Path


@dataclass(frozen=True, eq=False)
class Model:
    """One model, with its name file and its packages.

    It solves for the `quantity` head, concentration or temperature. `flow` is the number of the flow model that it is,
    or whose water carries it.
    """

    name: str
    path: Path
    packages: list[Package]
    quantity: str
    flow: int

    def package(self, *kinds: str) -> Package | None:
        """Give the first package of any of these kinds."""
        return next((package for package in self.packages if package.kind in kinds), None)

    @property
    def grid_file(self) -> Path:
        """The file of its DIS, DISV or DISU package."""
        package = self.package(*GRIDS)
        assert package
        return package.path


@dataclass(frozen=True)
class Output:
    """What one line of an OBS file asks for: `text` has its type and its ids. `package` is None for a model's own."""

    model: Model
    package: Package | None
    text: str

    @property
    def words(self) -> list[str]:
        """The type and the ids, in lower case."""
        return words_of(self.text.lower())

    @property
    def label(self) -> str:
        """What it is known by, in any copy of the simulation."""
        owner = (self.package.kind, self.package.name) if self.package else ("", "")
        return readable("/".join([self.model.name, *owner, *self.words]).lower())


class Simulation:
    """A copy of the user's simulation, in `folder`. `models` are its flow models."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        names = InputFile(folder / "mfsim.nam")
        listed = [words for _, words in names.rows(*names.blocks("models"))]
        flow = [words for words in listed if words[0].lower() == "gwf6"]
        self.models = [self._model(words, "head", number) for number, words in enumerate(flow)]
        if not self.models:
            raise InputError("mfsim.nam: has no groundwater flow model (GWF6), so there is nothing to estimate")
        self._exchanges = [words for _, words in names.rows(*names.blocks("exchanges"))]
        self.flow_exchanges = [folder / words[1] for words in self._exchanges if words[0].lower() == "gwf6-gwf6"]
        self.transport_models = list(self._carried_models(listed, _CARRIED))
        self.particle_models = list(self._carried_models(listed, {"prt": "travel time"}))
        solutions = names.rows(*names.blocks("solutiongroup"))
        self.solvers = [folder / words[1] for _, words in solutions if words[0].lower() == "ims6"]

        self.timing_file = folder / names.options("timing")["tdis6"][0]
        timing = InputFile(self.timing_file)
        periods = [words for _, words in timing.rows(*timing.blocks("perioddata"))]
        self.period_ends = np.cumsum([parse_number(words[0].encode()) for words in periods])
        options = timing.options()
        self.has_one_step = len(periods) == 1 and parse_number(periods[0][1].encode()) == 1 and "ats6" not in options
        self.time_unit = _first(options, "time_units").lower()
        self.seconds_per_unit = _SECONDS.get(self.time_unit)
        self.start_text = " ".join(options.get("start_date_time", ()))

    @cached_property
    def metres_per_unit(self) -> float | None:
        """The unit of length, if any flow model states one."""
        units = (_first(InputFile(model.grid_file).options(), "length_units") for model in self.models)
        return next((_METRES[unit.lower()] for unit in units if unit.lower() in _METRES), None)

    def steady(self, model: Model) -> list[bool]:
        """Say of each stress period whether it is steady. One that says nothing is as the period before it."""
        package = model.package("sto")
        if not package:
            return [True] * len(self.period_ends)
        file = InputFile(package.path)
        given = {}
        for block in file.blocks("period"):
            for line in file.contents(block, self.folder):
                given[int(block.suffix[0])] = words_of(line)[0].lower() == "steady-state"
        result = []
        now = False
        for period in range(1, len(self.period_ends) + 1):
            now = given.get(period, now)
            result.append(now)
        return result

    @cached_property
    def named_outputs(self) -> dict[str, list[Output]]:
        """The lines of all OBS files, by name in lower case."""
        found: dict[str, list[Output]] = {}
        for model, package, path in self._observation_files():
            file = InputFile(path)
            for number, words in file.rows(*file.blocks("continuous")):
                same = found.setdefault(readable(words[0]).lower(), [])
                output = Output(model, package, from_word(file.lines[number], 1))
                if all((one.model, one.package, one.words) != (model, package, output.words) for one in same):
                    same.append(output)
        return found

    def observation_files(self) -> list[Path]:
        """Give all the OBS files."""
        return [path for _, _, path in self._observation_files()]

    def outputs_in(self, name: str) -> list[Output]:
        """Give the lines of the OBS block that writes the file of this name."""
        for model, package, path in self._observation_files():
            file = InputFile(path)
            for block in (block for block in file.blocks("continuous") if block.suffix[1] == name):
                return [Output(model, package, from_word(file.lines[number], 1)) for number, _ in file.rows(block)]
        return []

    def owner_of(self, output: Output) -> tuple[Model, Package | None] | None:
        """Find the model and the package that have the names of those of another simulation's output."""
        for model, package in self._owners():
            if Output(model, package, output.text).label == output.label:
                return model, package
        return None

    def observation_file(self, model: Model, package: Package | None) -> Path:
        """Give the OBS file of a package, or of the model itself. One is added if there is none."""
        if path := self._existing_observation_file(model, package):
            return path
        path = self.new_file(f"bgapest.{package.name if package else model.name}", "obs")
        path.write_text("BEGIN options\nEND options\n")
        if package:
            file = InputFile(package.path)
            file.set_option("obs6", f"FILEIN {path.name}")
        else:
            file = InputFile(model.path)
            file.set_option("obs6", path.name, "packages")
            model.packages.append(Package("obs", "", path))
        file.write()
        return path

    def new_file(self, stem: str, suffix: str) -> Path:
        """Make an empty file of ours, under a plain name that is free."""
        stem = re.sub(r"[^\w.-]", "_", stem, flags=re.ASCII)
        names = (f"{stem}.{number}.{suffix}" if number > 1 else f"{stem}.{suffix}" for number in count(1))
        path = next(self.folder / name for name in names if not (self.folder / name).exists())
        path.touch()
        return path

    def _model(self, listed: list[str], quantity: str, flow: int) -> Model:
        """Read the name file of the model that this line of mfsim.nam lists."""
        file = InputFile(self.folder / listed[1])
        packages = list[Package]()
        for _, words in file.rows(*file.blocks("packages")):
            kind = words[0].lower().removesuffix("6")
            name = f"{kind}-{1 + sum(one.kind == kind for one in packages)}"
            if len(words) > 2:
                name = words[2]
            packages.append(Package(kind, name, self.folder / words[1]))
        return Model(listed[2], file.path, packages, quantity, flow)

    def _carried_models(self, listed: list[list[str]], quantities: dict[str, str]) -> Iterator[Model]:
        """Give the models of these kinds that take their flows from a model of this simulation."""
        for words in listed:
            kind = words[0].lower().removesuffix("6")
            of_model = [one for one in self._exchanges if one[3].lower() == words[2].lower()]
            carriers = [self._flow_number(one[2]) for one in of_model if one[0].lower() == f"gwf6-{kind}6"]
            if kind in quantities and carriers:
                yield self._model(words, quantities[kind], carriers[0])

    def _flow_number(self, name: str) -> int:
        return [model.name.lower() for model in self.models].index(name.lower())

    def _observation_files(self) -> Iterator[tuple[Model, Package | None, Path]]:
        for model, package in self._owners():
            if path := self._existing_observation_file(model, package):
                yield model, package, path

    def _owners(self) -> list[tuple[Model, Package | None]]:
        """Give all models and packages that can have an OBS file."""
        owners: list[tuple[Model, Package | None]] = []
        for model in *self.models, *self.transport_models:
            owners.append((model, None))
            owners += [(model, package) for package in model.packages if package.kind not in (*GRIDS, "obs", "npf")]
        for words in self._exchanges:
            if words[0].lower() == "gwf6-gwf6":
                exchange = Package("exchange", f"{words[2]}-{words[3]}", self.folder / words[1])
                owners.append((self.models[self._flow_number(words[2])], exchange))
        return owners

    def _existing_observation_file(self, model: Model, package: Package | None) -> Path | None:
        if not package:
            own = model.package("obs")
            return own.path if own else None
        if words := InputFile(package.path).options().get("obs6"):
            return self.folder / words[1]
        return None


def _first(options: dict[str, list[str]], name: str) -> str:
    return next(iter(options.get(name, ())), "")
