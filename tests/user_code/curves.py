"""Independent normal errors around a line, so that every measure of the curve is known."""

import numpy as np
import pandas as pd

import simlab
from dgp import Sample

POINTS = [0.0, 0.5, 2.0]


def simulate(rng, named=True, moving=False):
    points = np.add(POINTS, rng.random() if moving else 0)
    truth = pd.Series(points, points) if named else points
    return Sample(pd.DataFrame({"y": rng.normal(points)}), {"f": truth})


def fit(data, named=False, shift=0.0, size=3):
    y = data["y"].to_numpy()[:size] + shift
    if named:
        return simlab.Estimate({"f": pd.Series(y, POINTS)[::-1]}, covariance=np.eye(3))
    return simlab.Estimate({"f": y}, intervals={"f": (y - 1.959964, y + 1.959964)})
