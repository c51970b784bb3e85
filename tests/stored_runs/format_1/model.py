import pandas as pd

import dgp
import simlab


def simulate(rng, n):
    y = rng.random(n)
    return dgp.Sample(pd.DataFrame({"y": y}), {"mu": 0.5}, {"signal": y})


def fit(data):
    y = data["y"]
    if y.iloc[0] > 0.8:
        raise ValueError("too large")
    return simlab.Estimate(
        params={"mu": y.mean()},
        std_errors={"mu": y.sem()},
        statistics={"top": y.max()},
        p_values={"first": y.iloc[0]},
        units=pd.DataFrame({"signal": y**2}),
    )
