"""Small linear problems with each kind of prior, and their dense answers from the textbook formulas."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from scipy.spatial.distance import cdist

import bgapest

NOISE = 0.3
FORMS = {
    "dense": lambda matrix: matrix,
    "sparse": sparse.csr_array,
    "operator": lambda matrix: LinearOperator(matrix.shape, lambda x: matrix @ x, lambda y: matrix.T @ y),
}


def exponential(lags):
    return np.exp(-lags)


def spherical(lags):
    return np.where(lags < 1, 1 - 1.5 * lags + 0.5 * lags**3, 0)


def gaps(times):
    return abs(times[:, None] - times)


def stretched(points, angle, ratio):
    x, y = points.T
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    turned = np.c_[x * cos - y * sin, ratio**0.5 * (x * sin + y * cos)]
    return cdist(turned, turned)


def haversine(points):
    lon, lat = np.radians(points.T)
    half = np.sin(gaps(lat) / 2) ** 2 + np.outer(np.cos(lat), np.cos(lat)) * np.sin(gaps(lon) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(half))


@dataclass
class Linear:
    """This holds the arguments of `build_case` with the dense Q that they stand for, and makes data for them."""

    points: np.ndarray
    thetas: object
    covariance: np.ndarray
    arguments: dict = field(default_factory=dict)
    count: int = 25
    drift: np.ndarray = None

    def __post_init__(self):
        random = np.random.default_rng(3)
        size = len(self.points)
        self.matrix = random.random((self.count, size)) * (random.random((self.count, size)) < 0.15)
        self.truth = 5 + random.multivariate_normal(np.zeros(size), self.covariance, method="eigh")
        self.data = self.matrix @ self.truth + NOISE * random.standard_normal(self.count)
        if self.drift is None:
            self.drift = np.ones((size, 1))

    def case(self, error_sd=NOISE, **more):
        arguments = {"fit_thetas": False} | self.arguments | more
        return bgapest.build_case(self.points, self.data, error_sd, 1.0, self.thetas, **arguments)

    def answer(self, errors=None, precision=0.0, centre=0.0):
        """Return the posterior mean and covariance, the drift with its sds, and the restricted log likelihood."""
        matrix, drift = self.matrix, self.drift
        errors = NOISE**2 * np.eye(self.count) if errors is None else errors
        precision = np.diag(np.broadcast_to(precision, drift.shape[1]))
        centre = np.broadcast_to(centre, drift.shape[1])
        system = matrix @ self.covariance @ matrix.T + errors
        inverse = np.linalg.inv(system)
        seen = matrix @ drift
        of_beta = np.linalg.inv(seen.T @ inverse @ seen + precision)
        beta = of_beta @ (seen.T @ inverse @ self.data + precision @ centre)
        gain = self.covariance @ matrix.T @ inverse
        rest = self.data - seen @ beta
        left = drift - gain @ seen
        squares = rest @ inverse @ rest + (beta - centre) @ precision @ (beta - centre)
        known = np.diag(precision)[np.diag(precision) > 0]
        freedom = self.count - len(beta) + len(known)
        logs = np.linalg.slogdet(system)[1] - np.linalg.slogdet(of_beta)[1] - np.log(known).sum()
        return {
            "values": drift @ beta + gain @ rest,
            "covariance": self.covariance - gain @ matrix @ self.covariance + left @ of_beta @ left.T,
            "beta": beta,
            "beta_sd": np.sqrt(np.diag(of_beta)),
            "log_likelihood": -(logs + squares + freedom * np.log(2 * np.pi)) / 2,
        }


def in_space_and_time(places, times, shuffled=False):
    order = np.arange(len(places) * len(times))
    if shuffled:
        order = np.random.default_rng(1).permutation(order)
    return np.tile(places, (len(times), 1))[order], np.repeat(times, len(places))[order]


def problem(name, count=25):
    """Return the problem with the prior of this name."""
    random = np.random.default_rng(0)
    scattered = 10 * random.random((60, 2))
    apart = cdist(scattered, scattered)
    sds = 0.5 + random.random(60)
    points, when = in_space_and_time(scattered[:12], np.array([0, 1, 2, 4.5, 9]), shuffled=name != "space and time")
    near = cdist(points, points)
    if name in ("space and time", "space and time, shuffled"):
        dense = 2 * exponential(near / 4) * exponential(gaps(when) / 3)
        return Linear(points, [2, 4], dense, {"times": when, "time_length": 3}, count)
    if name == "a grid, independent in time":
        points, when = in_space_and_time(np.argwhere(np.ones((4, 5))), np.arange(3.0))
        dense = exponential(cdist(points, points) / 2) * (gaps(when) == 0)
        return Linear(points, [1, 2], dense, {"times": when, "time_variogram": "nugget"}, count)
    if name == "few places, many times":
        points, when = in_space_and_time(scattered[:3], np.arange(20.0))
        dense = exponential(cdist(points, points) / 4) * spherical(gaps(when) / 6)
        return Linear(points, [1, 4], dense, {"times": when, "time_length": 6, "time_variogram": "spherical"}, count)
    if name == "nested":
        dense = exponential(stretched(scattered, 30, 4) / 5) + 0.2 * np.eye(60)
        dense += 0.5 * spherical(stretched(scattered, -20, 9) / 7) + 0.3 * spherical(stretched(scattered, 30, 4) / 2)
        nested = [("nugget", 0.2), ("spherical", 0.5, 7, -20, 9), ("spherical", 0.3, 2)]
        return Linear(scattered, [1, 5], dense, {"nested": nested, "anisotropy": (30, 4)}, count)
    if name == "great circles":
        degrees = np.c_[36 * scattered[:, 0] - 180, 17 * scattered[:, 1] - 85]
        return Linear(degrees, [2, 5000], 2 * exponential(haversine(degrees) / 5000), {"great_circle": True}, count)
    if name == "prior sds":
        return Linear(scattered, [1, 3], exponential(apart / 3) * np.outer(sds, sds), {"prior_sd": sds}, count)
    assert name == "all at once"
    degrees = 8 * points
    in_space = exponential(haversine(degrees) / 3000) + 0.3 * (near == 0)
    dense = in_space * exponential(gaps(when) / 3) * np.outer(sds, sds)
    arguments = {"times": when, "time_length": 3, "great_circle": True, "prior_sd": sds, "nested": [("nugget", 0.3)]}
    return Linear(degrees, [1, 3000], dense, arguments, count)


PRIORS = (
    "space and time",
    "space and time, shuffled",
    "a grid, independent in time",
    "few places, many times",
    "nested",
    "great circles",
    "prior sds",
    "all at once",
)
