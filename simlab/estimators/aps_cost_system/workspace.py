"""The settings and the working memory of the global rule. Its compiled code allocates nothing."""

from typing import NamedTuple, Self

import numpy as np

from simlab.estimators.aps_cost_system import integrand, lines

# These bound the memory of a workspace.
MAX_NODES = 1 << 19
MAX_SEGMENTS = MAX_CRESTS = MAX_NODES // 4
MAX_PEAKS = 64
# The hash table is at most a quarter full, so that collisions are few. Its size is a power of 2.
N_SLOTS = 4 * MAX_SEGMENTS

# The columns of ``peaks``: the log of a peak's mass, and from PEAK_W on its w.
PEAK_LOG_MASS, PEAK_W = range(2)
# The columns of ``spans``: the places at which a segment ends, and the log of its mass.
LOW, HIGH, LOG_MASS = range(3)
# The columns of ``links``: the key of a segment's line, that line's slot in the hash table, and the
# line's previous segment, or -1.
KEY, SLOT, PREVIOUS = range(3)
# The columns of ``crests``: a crest's place and its segment. If it is alone on that segment, SIDE
# is the step from line to line by which it was found, and DRIFT is how far its place then moved.
PLACE, SEGMENT, SIDE, DRIFT = range(4)
NO_SIDE = -1


class Accuracy(NamedTuple):
    """How hard the global rule tries."""

    starts: np.ndarray  # of the search for peaks, in w
    seeds: np.ndarray  # more places in w, from which a hill is sought only along their line
    widest_spacing: float  # in w; it keeps the copula's factor resolved under a broad peak
    depth: float  # log points below the top at which a hill ends
    tolerance: float  # relative error at which refinement stops
    max_nodes: int


class Workspace(NamedTuple):
    """The arrays that one thread reuses for every firm. Pages never touched cost nothing."""

    nodes: np.ndarray  # as in ``integrand``
    points: np.ndarray  # of the newest segment, as in ``lines``
    peaks: np.ndarray
    slots: np.ndarray  # a hash table from a line's key to its latest segment + 1, or 0 if empty
    spans: np.ndarray  # the real numbers of each segment
    links: np.ndarray  # the whole numbers of each segment
    crests: np.ndarray  # a queue of those to follow to the neighbouring lines

    @classmethod
    def empty(cls, size: int) -> Self:
        """A workspace for xi of this length. One last segment may overrun the limits."""
        return cls(
            nodes=np.empty((MAX_NODES + lines.MAX_POINTS, integrand.XI + 3 * size)),
            points=np.empty((lines.MAX_POINTS, lines.N_POINT_COLUMNS)),
            peaks=np.empty((MAX_PEAKS, PEAK_W + size)),
            slots=np.zeros(N_SLOTS, dtype=np.int32),
            spans=np.empty((MAX_SEGMENTS, 3)),
            links=np.empty((MAX_SEGMENTS, 3), dtype=np.int64),
            crests=np.empty((MAX_CRESTS + lines.MAX_POINTS, 4)),
        )
