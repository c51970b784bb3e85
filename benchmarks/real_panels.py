"""Fits the frontiers to the real panels in a folder, again in other units and another order.

python benchmarks/real_panels.py FOLDER
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import simlab
from dgp.parts.distributions import DISTRIBUTIONS

# The response, the regressors, a further term, the firm, the period, and whether it is a cost.
PANELS = {
    "riceProdPhil": ("PROD", ["AREA", "LABOR", "NPK"], "BANRAT", "FMERCODE", "YEARDUM", False),
    "RiceFarms": ("goutput", ["size", "totlabor", "seed"], "wage", "id", "period", False),
    "dairyspain": ("MILK", ["COWS", "LAND", "LABOR", "FEED"], "X1", "FARM", "YEAR", False),
    "EmplUK": ("emp", ["wage", "capital", "output"], "wage", "firm", "year", True),
    "banks00_07": ("TC", ["Y1", "Y2", "W1", "W2"], "LA", "id", "year", True),
    "utility": ("tc", ["y", "wl", "wf", "wk"], "s_fuel", "firm", "year", True),
    "texas_electric": ("cost", ["output", "plab", "pfuel", "pcap"], "s_fuel", "id", "year", True),
    "us_agriculture": ("cost", ["q_crop", "p_labor"], "s_labor", "States", "Years", True),
}
MODELS = {
    **{law: ("frontier", {"distribution": law}) for law in list(DISTRIBUTIONS)[3:]},
    "variances": ("frontier", {"sigma_u_terms": "z", "sigma_v_terms": "z"}),
    "Wang": ("frontier", {"determinants": "z", "sigma_u_terms": "z", "sigma_v_terms": "z"}),
    "scaling": ("frontier", {"scaling": "z"}),
    "mols": ("frontier", {"method": "mols"}),
    "two classes": ("latent-class", {"class_terms": "z"}),
    "selection": ("selection-frontier", {"selection": "d ~ z"}),
    "unequal": ("pitt-lee", {"sigma_u_terms": "z_mean", "sigma_v_terms": "z"}),
    "quadratic": ("battese-coelli", {"decay": "quadratic"}),
    "kumbhakar": ("battese-coelli", {"decay": "kumbhakar"}),
    "within": ("true-fixed-effects", {}),
    "dummies": ("true-fixed-effects", {"method": "dummies"}),
    "Wang and Ho": ("true-fixed-effects", {"scaling": "z"}),
    "random": ("true-random-effects", {}),
    "four": ("four-component", {}),
    "paths": ("cornwell-schmidt-sickles", {}),
}


def outcome(data, other, name, options):
    started = time.perf_counter()
    first = simlab.fit(name, data, **options, inference="wald")
    took = time.perf_counter() - started
    second = simlab.fit(name, other, **options, inference="wald")
    gap = np.nanmax(np.abs(first.units["efficiency"] - second.units["efficiency"]))
    differs = ""
    if gap > 1e-3 or first.status != second.status:
        differs = f"  DIFFERS by {gap:.2g} ({second.status})"
    return f"{took:5.2f} s  {first.status} {', '.join(first.boundary)}{differs}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", simlab.DataWarning)
    for file, (y, inputs, z, entity, period, cost) in PANELS.items():
        data = pd.read_csv(Path(sys.argv[1], f"{file}.csv"))
        data["z"], data["z_mean"] = data[z], data.groupby(entity)[z].transform("mean")
        data["d"] = 1 * (data[inputs[0]] > data[inputs[0]].quantile(0.3))
        other = data.sample(frac=1, random_state=0)
        other[[y, inputs[-1], "z", "z_mean"]] *= 1000
        formula = f"log({y}) ~ " + " + ".join(f"log({name})" for name in inputs)
        common = {"formula": formula, "entity": entity, "time": period, "cost": cost}
        for label, (name, options) in MODELS.items():
            print(f"{file:15} {label:24}", outcome(data, other, name, common | options), flush=True)
