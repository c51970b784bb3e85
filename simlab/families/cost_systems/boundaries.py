"""The limits of the parameter space at which a system's search can end, and the note on them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

_NO_INEFFICIENCY = (
    "The residuals show no sign of inefficiency, which is common in small samples even when there "
    "is some. The errors of the intercept and sigma_v take sigma_u = 0 as known."
)


class Boundary(NamedTuple):
    """A limit that the search has met, and the names of the parameters with no error there.

    The search stops just short of a scale of 0. ``remaining_move`` is the rest of the way, in the
    coordinates from ``first_index`` on. ``values`` are the named parameters at its end, with NaN
    for those not identified there. If it ``voids_copula``, theta has no meaning there either.
    """

    label: str
    names: list[str]
    remaining_move: np.ndarray | None = None
    first_index: int = 0
    values: tuple[float, ...] = ()
    is_of_a_scale: bool = True
    voids_copula: bool = False


def boundary_note(
    boundaries: list[Boundary], reached: list[Boundary], values: Mapping[str, float]
) -> str:
    """The note for a fit on these boundaries, whose parameters are reported with ``values``.

    The parameters are reported at the very end of the boundaries in ``reached``.
    """
    labels = [boundary.label for boundary in boundaries]
    sentences = [
        f"The maximum is on the boundary: {', '.join(labels)}. Parameters on it get no standard "
        "error, and the other errors are only a guide."
    ]

    reached_labels = {boundary.label for boundary in reached}
    scale_labels = [boundary.label for boundary in boundaries if boundary.is_of_a_scale]
    unreached = [label for label in scale_labels if label not in reached_labels]
    if unreached:
        sentences.append(
            f"The search stops just short of {' and '.join(unreached)}. The estimates, "
            "log-likelihood and efficiencies are those of the point where it stopped."
        )

    unidentified = [name for name, value in values.items() if math.isnan(value)]
    if unidentified:
        sentences.append(f"Not identified on this boundary: {', '.join(unidentified)}.")
    if any("sigma_u" in boundary.names for boundary in boundaries):
        sentences.append(_NO_INEFFICIENCY)
    return " ".join(sentences)
