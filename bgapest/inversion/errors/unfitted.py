"""Names the terms of the fitted errors that a case's groups cannot have, and says why."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bgapest.core.errors import listed
from bgapest.core.events import Notice
from bgapest.inversion.errors.group_term import NO_SITE, NO_TIME
from bgapest.inversion.errors.model import ErrorModel

_MANY_SINGLE_SITES = 3  # groups: together they would be enough for offsets


def unfitted_notices(model: ErrorModel, join: Callable[[Sequence[str]], str] = listed) -> Iterator[Notice]:
    """Give the notices. Those that a better input could mend are essential. `join` makes a list of groups into text."""
    observed = model.observed
    terms = model.group_terms
    if not terms:
        return
    lacks: dict[tuple[str, str, bool], list[str]] = {}
    as_stated = []
    without_places = []
    single_sites = 0
    for group, rows in observed.members.items():
        name = observed.group_name(group)
        sites = len(np.unique(observed.series.labels[rows]))
        has_series = sites < len(rows)
        single_sites += has_series and sites == 1
        obstacles = dict.fromkeys(term.obstacles[group] for term in terms if group in term.obstacles)
        for obstacle in obstacles:
            titles = ", ".join(term.title for term in terms if term.obstacles.get(group) == obstacle)
            lacks_column = obstacle == NO_SITE or (obstacle == NO_TIME and has_series)
            lacks.setdefault((obstacle, titles, lacks_column), []).append(name)
        present = [term for term in terms if group in term.names]
        if obstacles and not present:
            as_stated.append(name)
        if any(term.uses_places for term in present) and not observed.has_places(rows):
            without_places.append(name)

    for (obstacle, titles, lacks_column), names in lacks.items():
        yield Notice(f"Not fitted for {join(names)} ({obstacle}): {titles}.", is_essential=lacks_column)
    if as_stated:
        yield Notice(f"The stated error stands for {join(as_stated)}, since no term can be fitted.", is_essential=True)
    if without_places:
        yield Notice(f"Not every reading of {join(without_places)} has x1 and x2, so all sites there count as near.")
    if single_sites >= _MANY_SINGLE_SITES:
        text = f"{single_sites} groups have one site each. To fit their offsets, put sites of one kind into one group."
        yield Notice(text, is_essential=True)
