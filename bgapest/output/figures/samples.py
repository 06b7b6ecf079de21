"""Figures of ensembles."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from bgapest.core.arrays import Array
from bgapest.output.figures.canvas import label, panels, series


def scaling_plot(coordinates: Array, shares: Array, sources: Sequence[str]) -> Figure:
    figure, ((axes,),) = panels(1, 1, 6.5, 5)
    names = list(dict.fromkeys(sources))
    for index, name in enumerate(names):
        axes.scatter(*coordinates[np.array(sources) == name].T, s=16, alpha=0.7, label=label(name), **series(index))
    axes.set(xlabel=f"axis 1 ({shares[0]:.0%} of the variance)", ylabel=f"axis 2 ({shares[1]:.0%})")
    axes.set_title("Multidimensional scaling: near points are like samples")
    axes.set_aspect("equal", "datalim")
    axes.legend()
    return figure
