"""A system's technical and allocative inefficiency, overall and by group."""

import math
import re
from typing import Any

import pandas as pd

from simlab.analysis.efficiency import aligned
from simlab.estimate import Estimate

HALF_NORMAL_MEAN = math.sqrt(2 / math.pi)


def inefficiency_parts(fit: Estimate) -> pd.DataFrame:
    """Each row's two inefficiencies. Only a cost system's ``u`` includes the allocative one."""
    assert fit.units is not None
    technical = fit.units["u_technical" if "u_technical" in fit.units else "u"]
    parts = pd.DataFrame({"u_technical": technical, "u_allocative": fit.units["u_allocative"]})
    return parts.dropna(axis=1, how="all")


def inefficiency_by_group(fit: Estimate, group: Any = None) -> pd.DataFrame:
    """Ryu's tables 1.5.5 to 1.5.8: the SD of each predicted xi, and the mean of each inefficiency.

    The first row has what the model's parameters imply, where they do so in closed form.
    """
    assert fit.units is not None
    parts, xis = inefficiency_parts(fit), [n for n in fit.units if re.fullmatch(r"xi\d+", n)]
    rows = fit.units[xis].assign(**{str(name): parts[name].to_numpy() for name in parts})
    if group is not None:
        rows = aligned(**{str(name): rows[name] for name in rows}, group=group)

    def summary(block: pd.DataFrame) -> dict[str, float]:
        spreads = {f"sd_{name}": block[name].std() for name in xis}
        return spreads | {f"mean_{name}": block[name].mean() for name in parts}

    implied = {f"sd_{name}": fit.params[f"sigma_{name}"] for name in xis}
    implied["mean_u_technical"] = HALF_NORMAL_MEAN * fit.params["sigma_u"]
    groups = [] if group is None else list(rows.groupby("group", observed=True))
    labels = ["model", "all rows", *(str(label) for label, _ in groups)]
    found = [implied, summary(rows), *(summary(block) for _, block in groups)]
    return pd.DataFrame(found, pd.Index(labels, name="group"))
