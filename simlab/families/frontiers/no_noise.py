"""The edge sigma_v = 0, a frontier without noise: how to search for it, and how to report it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dgp.errors import listing
from simlab.families.frontiers.model import FrontierModel
from simlab.likelihood.edges import Edge, Standing
from simlab.numerics.optimizer import Maximum

# The noise is first held at this share of the spread that it is part of. Each further stage
# divides it by the second number, so that each climb starts near its top.
FIRST_NOISE = 0.1
NOISE_DIVISOR = 5
# What may be left unclimbed: at those stages, at the floor, and when the noise is then set free.
# The early stages only have to find the way.
STAGE_TOLERANCE = 0.01
FLOOR_TOLERANCE = 1e-3
FINAL_TOLERANCE = 1e-4
# The rest of the way gains about a point for each row that ends on the frontier, and there are as
# many of those as slopes. The search gives up when it is behind by that, and by this margin too.
GIVE_UP_MARGIN = 3


def climbs_toward_no_noise(
    model: FrontierModel, best: Maximum, start: np.ndarray, key: str = "sigma_v"
) -> Iterator[Maximum]:
    """Yield the maximum near the edge, unless that proves to be well below ``best``.

    The noise is held at less and less, since a valley lies between a maximum and that edge.
    """
    place = model.places[key].start
    floor = model.box.low[place]
    first_log_noise = math.log(FIRST_NOISE) + model.smallest_log_scale()

    point = start
    for log_noise in np.arange(first_log_noise, floor, -math.log(NOISE_DIVISOR)):
        if log_noise < point[place]:
            climb = model.search_with_fixed(point, {place: log_noise}, STAGE_TOLERANCE)
            if not climb.loglik > best.loglik - GIVE_UP_MARGIN - len(model.slopes):
                return
            point = climb.point

    at_floor = model.search_with_fixed(point, {place: floor}, FLOOR_TOLERANCE)
    yield model.search(at_floor.point, FINAL_TOLERANCE)


def noise_edge(
    model: FrontierModel,
    key: str = "sigma_v",
    standing: Standing = Standing.FRAGILE,
    regular: Sequence[str] = (),
) -> Edge:
    """The edge on which the noise's scale ``key`` is 0. Only ``regular`` parameters keep errors."""
    is_reached = model.is_exact and len(model.indices[key].names) == 1
    if is_reached:
        note = f"The maximum is at {key} = 0, a frontier without noise."
    else:
        note = (
            f"The likelihood keeps rising as {key} falls toward 0, a frontier without noise, "
            "and the search stops just short of that."
        )
    note += (
        " The few rows that lie on the frontier decide its coefficients, and all of each "
        "other row's distance counts as inefficiency. The usual standard errors do not hold "
        "there, so none is given"
    )
    if regular:
        note += f" but those of {listing(regular)}, which take the frontier as known"

    place = model.places[key]
    return Edge(
        f"{key} = 0",
        f"{note}.",
        values={key: 0.0} if is_reached else {},
        withheld=[name for name in model.names if name not in regular],
        fixed_coordinates=range(place.start, place.stop),
        standing=standing,
    )
