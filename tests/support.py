"""Small cases for tests, on the conformance cases' model y = g(A f(p)), and ways to run them."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import numpy as np

from bgapest.case.reader import read_case
from bgapest.core.events import Notice
from bgapest.jobs.estimate import estimate
from bgapest.jobs.run_options import RunOptions

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "tests" / "data"
SHARED = ROOT.parent / "shared"
BGAPEST = [sys.executable, "-m", "bgapest"]
PYTHON = f"{Path(sys.executable).name} -SE"
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def block_text(label, content):
    """A dict gives KEYWORDS, and a list of dicts a TABLE."""
    if isinstance(content, dict):
        lines = [f"{name}={value}" for name, value in content.items()]
    else:
        lines = [f"nrow={len(content)} ncol={len(content[0])} columnlabels", " ".join(content[0])]
        lines += [" ".join(map(str, row.values())) for row in content]
    return "\n".join(
        [f"BEGIN {label} {'KEYWORDS' if isinstance(content, dict) else 'TABLE'}", *lines, f"END {label}\n"]
    )


class Example:
    """Change `blocks` (or index the example), then call `write`, `invert` or `run`."""

    def __init__(self, folder, rows=3, columns=4, count=6, kind="linear", transform="none"):
        self.folder, self.kind, random = Path(folder), kind, np.random.default_rng(1)
        self.folder.mkdir(parents=True, exist_ok=True)
        y, x = np.divmod(np.arange(rows * columns, dtype=float), columns)
        self.points = np.column_stack([x, y])
        self.kernel = random.random((count, rows * columns)) ** 3
        truth = 2 + 0.5 * np.sin(x) * np.cos(y)
        clean = self.kernel @ (1 / truth if kind == "slowness" else truth)
        clean = 4 * np.arcsinh(clean / 4) if kind == "rating" else clean
        self.observed = (clean + 0.03 * random.standard_normal(count)).round(5)
        self.names, self.observations = [f"p{i + 1}" for i in range(len(x))], [f"o{i + 1}" for i in range(count)]
        self.width, self.before_model = 14, ""
        self.blocks = {
            "algorithmic_cv": {"it_max_bga": 2, "it_max_phi": 3, "posterior_cov_flag": 1, "deriv_mode": 1,
                               "jacobian_file": "model.jac", "jacobian_format": "ascii"},
            "prior_mean_cv": {"prior_betas": 1, "beta_cov_form": 1},
            "prior_mean_data": [{"BetaAssoc": 1, "Partrans": transform, "beta_0": 1.0, "beta_cov_1": 2.0}],
            "structural_parameter_cv": [{"BetaAssoc": 1, "var_type": 2, "struct_par_opt": 0}],
            "structural_parameters_data": [{"BetaAssoc": 1, "theta_0_1": 0.3, "theta_0_2": 2.0}],
            "epistemic_error_term": {"sig_0": 0.001, "sig_opt": 0},
            "parameter_cv": {"ndim": 2},
            "parameter_groups": [{"groupname": "Field"}],
            "parameter_data": [
                {"ParamName": name, "StartValue": 2.0, "GroupName": "Field", "BetaAssoc": 1, "x1": a, "x2": b}
                for name, a, b in zip(self.names, x, y)
            ],
            "observation_groups": [{"groupname": "Heads"}],
            "observation_data": [
                {"ObsName": name, "ObsValue": value, "GroupName": "Heads", "Weight": 1.0}
                for name, value in zip(self.observations, self.observed)
            ],
            "model_command_lines": {"Command": f'"{PYTHON} model.py"',
                                    "DerivCommand": f'"{PYTHON} model.py ascii model.jac"'},
            "model_input_files": [{"TemplateFile": "model.tpl", "ModInFile": "model.in"}],
            "model_output_files": [{"InstructionFile": "model.ins", "ModOutFile": "model.out"}],
        }  # fmt: skip
        self.settings = self.blocks["algorithmic_cv"]

    def __getitem__(self, label):
        return self.blocks[label]

    def __setitem__(self, label, content):
        self.blocks[label] = content

    def __truediv__(self, name):
        return self.folder / name

    def column(self, label, name, values):
        for row, value in zip(self[label], np.broadcast_to(np.array(values, object), len(self[label]))):
            row[name] = value

    def write(self):
        """`before_model` is Python that runs ahead of the model; it sees `p`, the values by name."""
        preamble = "import os, sys, time\np = {k: float(v) for k, v in map(str.split, open('model.in'))}\n"
        model = (DATA / "conformance" / "model.py").read_text()
        rows = [" ".join([name, *map(repr, row.tolist())]) for name, row in zip(self.observations, self.kernel)]
        files = {
            "case.bgp": "".join(block_text(*block) for block in self.blocks.items()),
            "model.py": f"{preamble}{self.before_model}\n{model}" if self.before_model else model,
            "kernel.txt": "\n".join([self.kind, " ".join(self.names), *rows, ""]),
            "model.tpl": "ptf ~\n" + "".join(f"{name} ~{name:<{self.width - 2}}~\n" for name in self.names),
            "model.ins": "pif ~\n~RESULTS~\n" + "".join(f"l1 w !{name}!\n" for name in self.observations),
        }
        for name, text in files.items():
            (self / name).write_text(text, "utf-8")
        return self

    def edit(self, name, old, new):
        text = (self / name).read_text("utf-8")
        assert old in text
        (self / name).write_text(text.replace(old, new), "utf-8")
        return self

    def read(self):
        with chdir(self.folder):
            return read_case(Path("case.bgp"))

    def invert(self, resume=False, **options):
        """In this process, on the files as they are. Returns the text of all notices."""
        events = []
        with chdir(self.folder):
            estimate(self.read(), RunOptions(**{"retries": 0} | options), resume, events.append)
        return "\n".join(event.text for event in events if isinstance(event, Notice))

    def run(self, *arguments, **keywords):
        return bgapest(self.folder, *(arguments or ["case.bgp"]), **keywords)

    def values(self, step="fin"):
        """The numeric columns of a parameter table."""
        return np.array([row[3:] for row in self.table(f"bpp.{step}")], float).T

    def table(self, suffix):
        return [line.split() for line in (self / f"case.{suffix}").read_text("utf-8").splitlines()[1:]]

    def results(self):
        pattern = re.compile(r"case\.(bpr|bpp\..*|bre\..*|post\.cov)")
        return {path.name: path.read_bytes() for path in self.folder.iterdir() if pattern.fullmatch(path.name)}

    def record(self):
        return (self / "case.bpr").read_text("utf-8")

    def prior_covariance(self, variance=0.3, length=2.0):
        return variance * np.exp(-np.linalg.norm(self.points[:, None] - self.points, axis=2) / length)

    def closed_form(self, covariance=None, used=slice(None)):
        """The posterior mean and covariance of the linear case with its prior mean."""
        total, kernel = (self.prior_covariance() if covariance is None else covariance) + 2.0, self.kernel[used]
        gain = total @ kernel.T @ np.linalg.inv(kernel @ total @ kernel.T + 0.001 * np.eye(len(kernel)))
        return 1.0 + gain @ (self.observed[used] - kernel.sum(axis=1)), total - gain @ kernel @ total


def bgapest(folder, *arguments, **keywords):
    done = subprocess.run([*BGAPEST, *map(str, arguments)], cwd=folder, capture_output=True, text=True, **keywords)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def copy_example(name, folder):
    shutil.copy(ROOT / "examples" / "bgp_text.py", folder)
    leftovers = shutil.ignore_patterns("*.state", "run", "*.fin", "*.samples*")
    return Path(shutil.copytree(ROOT / "examples" / name, folder / name, ignore=leftovers))


def copy_usgs(name, folder):
    """A USGS example, with the stand-in for MODFLOW beside it."""
    work = Path(shutil.copytree(SHARED / "usgs" / name, Path(folder, name), copy_function=shutil.copyfile))
    shutil.copyfile(SHARED / "usgs" / "flow.py", Path(folder, "flow.py"))
    for path in [work, *work.rglob("*")]:
        path.chmod(0o755)
    return work
