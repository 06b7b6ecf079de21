"""Untidy readings: a small linear survey with dense versions of all its errors, and a tracer release."""

from dataclasses import dataclass, field

import numpy as np

import bgapest

CELLS = np.arange(30.0)
PRIOR = np.exp(-np.abs(CELLS[:, None] - CELLS) / 6)
STATED = 0.02
TERMS = ("WhiteSD", "RelativeSD", "OffsetSD", "WanderSD", "SharedSD", "SharedWanderSD", "StressSD")


@dataclass
class Survey:
    """Sites along a line, each read at uneven times. A reading mixes two stresses' responses to the field nearby."""

    sites: int = 12
    times: int = 15
    seed: int = 0
    groups: int = 1
    columns: dict = field(default_factory=dict)

    def __post_init__(self):
        random = self.random = np.random.default_rng(self.seed)
        count = self.count = self.sites * self.times
        self.site = random.permutation(np.repeat(np.arange(self.sites), self.times))  # the rows are in no order
        self.time = random.integers(0, 4 * self.times, count).astype(float)  # so some times are repeated
        self.x = random.uniform(0, 29, self.sites)[self.site]
        self.group = self.site % self.groups
        self.kernel = self.responses(self.x, self.time)
        self.truth = 3 + np.linalg.cholesky(PRIOR) @ random.standard_normal(len(CELLS))
        self.clean = self.kernel @ self.truth

    @staticmethod
    def responses(x, time):
        near, far = (np.exp(-np.square((CELLS - x[:, None]) / width)) / width for width in (1.5, 4))
        return near + np.sin(time[:, None] / 5) * far / 2

    def covariance(self, white=0.0, offset=0.0, wander=0.0, memory=1.0):
        """Return the dense covariance of the errors, with the stated ones."""
        same_site = self.site[:, None] == self.site
        decay = np.exp(-np.abs(self.time[:, None] - self.time) / memory)
        return (STATED**2 + white**2) * np.eye(self.count) + same_site * (offset**2 + wander**2 * decay)

    def measured(self, **terms):
        return self.clean + np.linalg.cholesky(self.covariance(**terms)) @ self.random.standard_normal(self.count)

    def case(self, measured, choices=None, sds=STATED, **options):
        """Build the case. `choices` are columns of observation_groups."""
        names = np.array([f"g{group}" for group in self.group])
        columns = {"GroupName": names, "Site": [f"w{site}" for site in self.site], "Time": self.time, "x1": self.x}
        columns = {name: column for name, column in (columns | self.columns).items() if column is not None}
        blocks = {"observation_groups": {"groupname": np.unique(names)} | (choices or {}), "observation_data": columns}
        options = {"fit_thetas": False, "mean_prior": (3, 1), "blocks": blocks} | options
        return bgapest.build_case(CELLS, measured, sds, 1.0, [1, 6], **options)

    def invert(self, case, **options):
        jacobian = None if {"budget", "rank"} & set(options) else lambda _: self.kernel.copy()
        return bgapest.invert(case, self.kernel.dot, jacobian, **{"errors": "fitted"} | options)

    def closed_form(self, measured, errors):
        """Return the posterior mean and covariance under a dense error covariance."""
        prior = PRIOR + 1
        gain = np.linalg.solve(self.kernel @ prior @ self.kernel.T + errors, self.kernel @ prior).T
        return 3 + gain @ (measured - 3 * self.kernel.sum(axis=1)), prior - gain @ self.kernel @ prior


def fixed(**values):
    """Return the columns of observation_groups that fix these terms, and switch off all else."""
    return dict.fromkeys((*TERMS, "Outliers"), "off") | values


DAYS = np.arange(1.0, 81)  # of the release


def breakthroughs(random):
    """Return each reading's well and day, and its response to each day's release, by advection and dispersion."""
    distances = random.uniform(20, 120, 15)
    across = np.exp(-(random.uniform(0, 2.2, 15) ** 2))
    well, day = np.repeat(np.arange(15), 30), np.tile(np.linspace(25, 260, 30), 15)
    age = np.maximum(day[:, None] - DAYS, 1e-9)
    x = distances[well, None]
    return well, day, across[well, None] * x / np.sqrt(4 * np.pi * age**3) * np.exp(-((x - 0.7 * age) ** 2) / (4 * age))


def plume_twin(seed, transform):
    """Return a case with errors of 15% of the signal and a third of non-detects, its model, and the true release."""
    random = np.random.default_rng(seed)
    well, day, kernel = breakthroughs(random)
    root = np.linalg.cholesky(np.exp(-np.abs(DAYS[:, None] - DAYS) / 15))
    release = 100 * np.exp(root @ random.standard_normal(len(DAYS)))
    signal = kernel @ release
    limit = np.percentile(signal, 33)
    floor = limit / 3
    measured = signal + np.hypot(floor, 0.15 * signal) * random.standard_normal(len(signal))
    columns = {"Site": well, "Time": day, "Inequality": np.where(measured < limit, "less", "none")}
    prior = {"thetas": (1, 15), "transform": "log"} if transform == "log" else {"thetas": (1e4, 15), "lower": 0}
    blocks = {"observation_data": columns}
    return bgapest.build_case(DAYS, np.maximum(measured, limit), floor, 50, blocks=blocks, **prior), kernel, release
