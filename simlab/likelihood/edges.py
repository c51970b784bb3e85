"""The limits of a model on which a maximum may lie, and the record of where a search ended."""

import enum
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from simlab.numerics.optimizer import Maximum


class Standing(enum.IntEnum):
    """How far a maximum on an edge is to be believed."""

    SOUND = 0  # like any other maximum
    FRAGILE = 1  # a few extreme rows decide it, so it is reported only if it is clearly higher
    SPURIOUS = 2  # its height means nothing, so it is reported only if there is no other


@dataclass(frozen=True)
class Edge:
    """A limit that a point is on. The ``note`` says what the fit does and does not determine there.

    ``values`` replace the parameters at the point, with NaN for one that has no meaning. The errors
    of the parameters in ``withheld`` are not reported. The ``fixed_coordinates`` are fixed by the
    edge, and are taken as known.
    """

    label: str
    note: str = ""
    values: Mapping[str, float] = field(default_factory=dict)
    withheld: Collection[str] = ()
    fixed_coordinates: Sequence[int] = ()
    standing: Standing = Standing.SOUND


@dataclass(frozen=True)
class Vanishing:
    """A part of a model that may be absent, such as inefficiency.

    Without it the parameters in ``zeros`` are 0, and those in ``unidentified`` have no meaning.
    ``fixed_values`` has the value of each coordinate that is then fixed. The first of those sets
    the part's size.
    """

    label: str
    note: str
    zeros: Sequence[str]
    unidentified: Sequence[str]
    fixed_values: Mapping[int, float]

    @property
    def size_coordinate(self) -> int:
        """The coordinate that sets the part's size."""
        return next(iter(self.fixed_values))

    @property
    def floor(self) -> float:
        """The value of that coordinate at which the part counts as absent."""
        return self.fixed_values[self.size_coordinate]

    def edge(self) -> Edge:
        """The edge on which the part is absent."""
        values = dict.fromkeys(self.unidentified, math.nan) | dict.fromkeys(self.zeros, 0.0)
        return Edge(
            self.label,
            self.note,
            values,
            withheld=list(values),
            fixed_coordinates=list(self.fixed_values),
        )


@dataclass(frozen=True)
class Solution:
    """Where a search ended. ``absent`` names the parts of the model that vanish there.

    ``higher_edges`` has the log-likelihood of each edge that is higher still, by its label.
    ``without`` has the maxima that were found on the way with some parts absent. ``rivals`` are
    other ordinary maxima that are only a little lower.
    """

    maximum: Maximum
    absent: frozenset[str] = frozenset()
    edges: Sequence[Edge] = ()
    higher_edges: Mapping[str, float] = field(default_factory=dict)
    without: Mapping[frozenset[str], Maximum] = field(default_factory=dict)
    rivals: Sequence["Solution"] = ()

    @property
    def loglik(self) -> float:
        """The log-likelihood in the coordinates of the search, without the model's constant."""
        return self.maximum.loglik

    @property
    def fixed_coordinates(self) -> list[int]:
        """The coordinates that its edges fix, in order."""
        return coordinates_fixed_by(self.edges)

    @property
    def standing(self) -> Standing:
        """The standing of its most doubtful edge. A search that did not converge is fragile too."""
        search_standing = Standing.SOUND if self.maximum.converged else Standing.FRAGILE
        return max([search_standing, *(edge.standing for edge in self.edges)])


def coordinates_fixed_by(edges: Sequence[Edge]) -> list[int]:
    """The coordinates that any of the edges fixes, in order."""
    return sorted({coordinate for edge in edges for coordinate in edge.fixed_coordinates})
