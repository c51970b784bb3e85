"""Runs simlab check on each built-in estimator, with the real files in a folder that suit it.

python benchmarks/check_real_files.py FOLDER [SECONDS] [ESTIMATOR ...]
"""

import collections
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from real_panels import PANELS

import simlab

# On a file, these would draw from the fitted model, as the checks of the DGPs already do.
SKIPPED = "consistency,standard-errors,coverage"
# The options of the models of a formula. Z stands for a file's further term.
OF_A_FORMULA = [
    ("frontier", {}),
    ("frontier", {"determinants": "Z"}),
    ("frontier", {"sigma_u_terms": "Z", "sigma_v_terms": "Z"}),
    ("latent-class", {}),
    ("selection-frontier", {"selection": "d ~ Z"}),
    ("pitt-lee", {}),
    ("battese-coelli", {}),
    ("true-fixed-effects", {}),
    ("true-random-effects", {}),
    ("four-component", {}),
    ("pitt-lee-correlated", {}),
    ("within", {}),
    ("cornwell-schmidt-sickles", {}),
    ("lee-schmidt", {}),
    ("dynamic-frontier", {}),
]
# Cost, output, and the prices and shares of labour, capital and fuel.
COSTS = {
    "electricity123": ("cost", "output", "lprice,cprice,fprice", "lshare,cshare,fshare"),
    "Electricity158": ("cost", "q", "pl,pk,pf", "sl,sk,sf"),
    "texas_electric": ("cost", "output", "plab,pcap,pfuel", "s_lab,s_cap,s_fuel"),
    "utility": ("tc", "y", "wl,wk,wf", "s_labor,s_capital,s_fuel"),
}
RICE = {"entity": "FMERCODE", "time": "YEARDUM", "outputs": "PROD", "inputs": "AREA,LABOR,NPK"}
FARMING = {"entity": "States", "time": "Years", "outputs": "q_crop,q_livestock"}
FARMING |= {"inputs": "q_materials,q_labor,q_land"}
QUANTITIES = {"riceProdPhil": RICE, "us_agriculture": FARMING}


def specifications(folder):
    """Each one's estimator, file, rows and options."""
    for file, (response, inputs, z, entity, time, cost) in PANELS.items():
        data = pd.read_csv(Path(folder, f"{file}.csv"))
        size = data[inputs[0]].rank(pct=True)
        data["d"] = 1 * (size + np.random.default_rng(0).normal(0, 0.3, len(data)) > 0.3)
        logs = " + ".join(f"log({name})" for name in inputs)
        panel = {"formula": f"log({response}) ~ {logs}", "entity": entity, "time": time}
        first_periods = data[data[time] < data[time].min() + 3]
        for name, more in OF_A_FORMULA:
            options = panel | {key: text.replace("Z", z) for key, text in more.items()}
            rows = first_periods if name == "pitt-lee-correlated" else data
            yield name, file, rows, options | {"cost": cost}
        yield "pitt-lee-sur", file, first_periods, panel
        environment = time if file == "dairyspain" else z  # there, z is the log of a regressor
        yield "smooth-coefficient", file, first_periods, panel | {"environment": environment}
        instrumented = f"[log({inputs[0]}) ~ lag(log({inputs[0]}))] + {logs.partition(' + ')[2]}"
        yield "fe-iv", file, data, panel | {"formula": f"log({response}) ~ {instrumented}"}
    for file, columns in COSTS.items():
        options = dict(zip(("total_cost", "outputs", "prices", "shares"), columns, strict=True))
        data = pd.read_csv(Path(folder, f"{file}.csv"))
        # Where shares do not add up to 1, a fit depends on which of them it leaves out.
        adds_up = (data[options["shares"].split(",")].sum(axis=1) - 1).abs() < 1e-3
        for name in ("greene-cost-system", "aps-cost-system"):
            yield name, file, data[adds_up], options
    for file, options in QUANTITIES.items():
        data = pd.read_csv(Path(folder, f"{file}.csv"))
        yield "dea", file, data, {key: options[key] for key in ("inputs", "outputs")}
        yield "output-distance", file, data, options
        yield "input-distance", file, data, options | {"draws": 19}
    steam = pd.read_csv(Path(folder, "aps_steam_estimation_sample.csv"))
    levels = np.exp(steam.drop(columns=["firm", "year"]))
    options = {"outputs": "y", "inputs": "x1,x2,x3", "prices": "p1,p2,p3"}
    yield "aps-production-system", "aps_steam", levels, options


def main(folder, seconds="60", *names):
    counts = collections.Counter()
    for name, file, data, options in specifications(folder):
        if names and name not in names:
            continue
        with tempfile.TemporaryDirectory() as out:
            choices = {"skip": SKIPPED, "out": out, "seconds": float(seconds), "progress": False}
            try:
                table = simlab.check(name, data, **choices, **options).properties
            except simlab.InputError as error:
                counts["refused"] += 1
                print(f"{name:25} {file:15} refused: {error}", flush=True)
                continue
        failures = table[table["passed"].eq(False).fillna(False)]
        counts["with a fault" if len(failures) else "without a fault"] += 1
        print(f"{name:25} {file:15} {table['passed'].sum():2} passed", flush=True)
        for failure in failures.itertuples():
            print(f"    {failure.property}: {failure.detail}", flush=True)
    print(dict(counts))


if __name__ == "__main__":
    warnings.simplefilter("ignore", simlab.DataWarning)
    main(*sys.argv[1:])
