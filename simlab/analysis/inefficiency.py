"""A system's technical and allocative inefficiency, overall and by group.

The columns xi2, xi3 and so on of a system's units have each input's predicted allocative error.
"""

import math
import re
from typing import Any

import pandas as pd

from simlab.analysis.efficiency import aligned
from simlab.estimate import Estimate

# The mean of a half-normal whose scale is 1.
HALF_NORMAL_MEAN = math.sqrt(2 / math.pi)


def inefficiency_parts(fit: Estimate) -> pd.DataFrame:
    """Each row's technical and allocative inefficiency, as far as the fit predicts them."""
    assert fit.units is not None
    # A cost system's u includes the allocative part, so it has the technical one separately.
    technical = fit.units["u_technical" if "u_technical" in fit.units else "u"]
    parts = pd.DataFrame({"u_technical": technical, "u_allocative": fit.units["u_allocative"]})
    return parts.dropna(axis=1, how="all")


def inefficiency_by_group(fit: Estimate, group: Any = None) -> pd.DataFrame:
    """Ryu's tables 1.5.5 to 1.5.8: the SD of each predicted xi, and the mean of each inefficiency.

    The first row has what the model's parameters imply, where they do so in closed form. The second
    is for all rows of the data, and there is one more for each value of the column ``group``.
    """
    assert fit.units is not None
    parts = inefficiency_parts(fit)
    xi_names = [name for name in fit.units if re.fullmatch(r"xi\d+", name)]
    rows = fit.units[xi_names].assign(**{str(name): parts[name].to_numpy() for name in parts})
    if group is not None:
        rows = aligned(**{str(name): rows[name] for name in rows}, group=group)

    def summary_of(block: pd.DataFrame) -> dict[str, float]:
        deviations = {f"sd_{name}": block[name].std() for name in xi_names}
        means = {f"mean_{name}": block[name].mean() for name in parts}
        return deviations | means

    implied = {f"sd_{name}": fit.params[f"sigma_{name}"] for name in xi_names}
    implied["mean_u_technical"] = HALF_NORMAL_MEAN * fit.params["sigma_u"]

    labels = ["model", "all rows"]
    summaries = [implied, summary_of(rows)]
    if group is not None:
        for label, block in rows.groupby("group", observed=True):
            labels.append(str(label))
            summaries.append(summary_of(block))
    return pd.DataFrame(summaries, index=pd.Index(labels, name="group"))
