"""Compares the estimate with the field that made the data."""

import numpy as np

truth = np.log(np.loadtxt("truth.txt").ravel())
estimate, lower, upper = np.log(np.loadtxt("aquifer.bpp.fin", skiprows=1, usecols=(3, 4, 5))).T
print(f"RMS error of ln K: {np.sqrt(np.mean((estimate - truth) ** 2)):.2f} (a uniform field: {truth.std():.2f})")
print(f"True values inside the 95% limits: {np.mean((lower <= truth) & (truth <= upper)):.0%}")
