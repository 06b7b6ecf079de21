"""Fluxes in space and time from a sparse matrix, beside plain conjugate gradients on the same system.

    python space_time.py SIDE TIMES OBSERVATIONS [fit] [sds] [operator]        such as: 50 400 10000

Each word adds a trial: with the structure fitted from a poor start, of every cell's sd, or with an operator.
"""

import resource
import sys
import warnings

import numpy as np
from harness import timed
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, cg
from scipy.spatial.distance import cdist

import bgapest

LENGTH = 3.5  # cells
MEMORY = 5.0  # steps
NOISE = 2.0
STEPS_BACK = 4


class Fluxes:
    """This is a twin experiment on jittered cells, in which each footprint drifts upwind and widens with its age."""

    def __init__(self, side, steps, count):
        random = np.random.default_rng(0)
        self.places = np.argwhere(np.ones((side, side))) + 0.3 * random.random((side**2, 2))
        self.steps = np.arange(float(steps))
        self.in_space = np.exp(-cdist(self.places, self.places) / LENGTH)
        self.in_time = np.exp(-abs(self.steps[:, None] - self.steps) / MEMORY)
        self.matrix = sparse.vstack([self.footprint(random) for _ in range(count)], "csr")
        noise = random.standard_normal((steps, side**2))
        self.truth = 3 + (np.linalg.cholesky(self.in_time) @ noise @ np.linalg.cholesky(self.in_space).T).ravel()
        self.data = self.matrix @ self.truth + NOISE * random.standard_normal(count)

    def footprint(self, random):
        size = len(self.places)
        ages = np.arange(STEPS_BACK)[::-1, None]
        centres = random.choice(self.places) + ages * random.standard_normal(2)
        plumes = np.exp(-cdist(centres, self.places, "sqeuclidean") / (2 + 2 * ages)).ravel()
        seen = np.flatnonzero(plumes > 0.01)
        first = size * random.integers(len(self.steps) - STEPS_BACK + 1)
        return sparse.csr_array((plumes[seen], seen + first, [0, len(seen)]), (1, size * len(self.steps)))

    def spread(self, weights):
        return (self.in_time @ (self.matrix.T @ weights).reshape(len(self.steps), -1) @ self.in_space).ravel()

    def plain(self):
        system = aslinearoperator(NOISE**2 * sparse.eye_array(len(self.data)))
        system += sparse.linalg.LinearOperator(system.shape, lambda xi: self.matrix @ self.spread(xi), dtype=float)
        drift = self.matrix.sum(axis=1)
        of_data, _ = cg(system, self.data, rtol=1e-6)
        of_drift, _ = cg(system, drift, rtol=1e-6)
        mean = drift @ of_data / (drift @ of_drift)
        return mean + self.spread(of_data - mean * of_drift)

    def ours(self, matrix, off=1.0):
        """Return the estimate. With the thetas `off` by a factor, they are fitted."""
        points = np.tile(self.places, (len(self.steps), 1))
        times = np.repeat(self.steps, len(self.places))
        thetas = [off, LENGTH / off]
        case = bgapest.build_case(
            points, self.data, NOISE, 1, thetas, times=times, time_length=off * MEMORY, fit_thetas=off != 1
        )
        return bgapest.invert(case, matrix=matrix)


def main(sizes, trials):
    twin = Fluxes(*sizes)
    floor, plain = timed(twin.plain)
    seconds, estimate = timed(twin.ours, twin.matrix)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"plain: {floor:.3g} s. held: {seconds:.3g} s, {seconds / floor:.2f} x plain, {peak:.0f} MiB")
    print(f"the estimates differ by at most {abs(estimate.values - plain).max():.1g}", flush=True)
    seconds, _ = timed(estimate.totals, np.arange(len(plain)) * 4 // len(plain))
    print(f"four totals: {seconds / floor:.2f} x plain", flush=True)
    if "operator" in trials:
        seconds, _ = timed(twin.ours, aslinearoperator(twin.matrix))
        print(f"as an operator: {seconds / floor:.2f} x plain", flush=True)
    if "sds" in trials:
        with warnings.catch_warnings(action="ignore"):
            seconds, sds = timed(lambda: estimate.sd)
        inside = np.mean(abs(estimate.values - twin.truth) < 2 * sds)
        print(f"every cell's sd: {seconds / floor:.2f} x plain; {inside:.1%} of the truth is inside 2 sd", flush=True)
    if "fit" in trials:
        seconds, fitted = timed(twin.ours, twin.matrix, off=2.0)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"fitted: {seconds:.3g} s, {seconds / floor:.2f} x plain, {peak:.0f} MiB")
        for name, error in fitted.structure_errors.items():
            print(f"  {name}: {fitted.structure[name]:.3g} +- {error:.2g}")


if __name__ == "__main__":
    main(map(int, sys.argv[1:4]), sys.argv[4:])
