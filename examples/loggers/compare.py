"""Sets the estimate in strip.bpp.fin beside the truth."""

import numpy as np

truth = np.loadtxt("truth.txt")
estimate, lower, upper = np.loadtxt("strip.bpp.fin", skiprows=1, usecols=(3, 4, 5)).T
error = np.sqrt(np.mean(np.log(estimate / truth) ** 2))
inside = np.count_nonzero((lower < truth) & (truth < upper))
print(f"RMS error of ln T: {error:.2f}. {inside} of {len(truth)} true values lie inside their 95% limits.")
