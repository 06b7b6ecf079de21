"""Sets the totals of the estimate and of its samples beside the inventory's and the true ones, in kilotonnes."""

import pandas as pd

cells = pd.read_csv("truth.txt", sep=" ")
weights = pd.get_dummies(cells["total"]).mul(cells["weight"], axis=0)
estimate = pd.read_csv("methane.totals.csv", index_col="name")
samples = pd.read_csv("methane.samples.csv", index_col="real_name").to_numpy() @ weights
columns = {
    "inventory": cells["inventory"] @ weights,
    "truth": cells["truth"] @ weights,
    "estimate": estimate["total"],
    "sd": estimate["sd"],
    "samples": samples.mean(),
    "their sd": samples.std(),
}
print(pd.DataFrame(columns).round(1).to_string())

limits = pd.read_csv("methane.bpp.fin", sep=r"\s+")
inside = cells["truth"].between(limits["95pctLCL"], limits["95pctUCL"])
print(f"{inside.mean():.0%} of the true emissions lie inside their 95% limits.")
