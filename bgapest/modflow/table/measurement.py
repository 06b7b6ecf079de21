"""One measurement, as the import has understood it."""

from dataclasses import dataclass

from bgapest.modflow.probes import Probe


@dataclass(frozen=True)
class Reading:
    """A probe at a time."""

    probe: Probe
    time: float


@dataclass(frozen=True)
class Measurement:
    """One row of the tables. Its modelled value is the reading `own`, less the reading `minus`; either may be None.

    `place` names its file and line, and `where` says in words what it is in the simulation. A forecast has a weight of
    0. A coordinate that is not known is infinite.
    """

    name: str
    site: str
    group: str
    kind: str
    place: str
    where: str
    point: tuple[float, float]
    time: float
    own: Reading | None
    minus: Reading | None
    value: float
    weight: float
    inequality: str

    @property
    def readings(self) -> list[Reading]:
        """The readings that it has."""
        return [reading for reading in (self.own, self.minus) if reading]

    @property
    def series(self) -> tuple[object, ...]:
        """What it shares with the measurements that differ from it only in their time."""
        since = self.minus.time if self.minus and self.minus.time != self.time else None
        return self.own and self.own.probe, self.minus and self.minus.probe, since

    @property
    def is_plain_head(self) -> bool:
        """Whether it is a head, and no difference."""
        return self.kind == "head" and not self.minus
