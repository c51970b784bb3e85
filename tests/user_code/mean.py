"""What a user might write, and each way in which it can go wrong."""

import ctypes
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from helper import centre

import dgp
import simlab


def simulate(rng, n=20, mu=1.0):
    return dgp.Sample(data=pd.DataFrame({"y": rng.normal(mu, 1, n)}), truth={"mu": mu})


def fit(data, column="y", pause=0.0, log=""):
    y = data[column]
    time.sleep(pause + ("SLOW_FITS" in os.environ))
    if log:
        with Path(log).open("a") as file:
            file.write(f"{y.iloc[0]!r}\n")
    return simlab.Estimate(params={"mu": centre(y)}, std_errors={"mu": y.sem()})


def first(data):
    return simlab.Estimate(params={"mu": data["y"].iloc[0]})


def faulty(data, fault, above=2.3):
    """Goes wrong where the first observation is large."""
    if data["y"].iloc[0] > above:
        if fault == "raise":
            raise ZeroDivisionError("too large")
        if fault == "nan":
            return simlab.Estimate(params={"mu": np.nan})
        if fault == "hang":
            time.sleep(60)
        if fault == "segfault":
            ctypes.string_at(0)
        if fault == "exit":
            os._exit(3)
        if fault == "quit":
            sys.exit(0)
        if fault == "warn":
            warnings.warn(f"odd value {data['y'].iloc[0]}", RuntimeWarning, stacklevel=1)
        if fault == "stall":
            return simlab.Estimate(params={"mu": 1e6}, status="not_converged")
    return fit(data)


def crashing_dgp(rng):
    sample = simulate(rng)
    if sample.data["y"].iloc[0] > 2.3:
        os._exit(1)
    if sample.data["y"].iloc[0] < -0.3:
        raise ValueError("too small")
    return sample
