"""Wald fits of the frontier's extensions to the dairy farms, and to ten times as many.

python benchmarks extensions FOLDER
"""

import os
import sys
from pathlib import Path

from timing import ONE_THREAD, header, report, seconds

os.environ.update(ONE_THREAD)

import numpy as np
import pandas as pd

import simlab

DAIRY_OPTIONS = {"formula": "YIT ~ X1 + X2 + X3 + X4", "entity": "FARM", "time": "YEAR"}
TERMS = {"sigma_u_terms": "YEAR", "sigma_v_terms": "X1"}
TRANSLOG = "log(MILK) ~ translog(COWS, LAND, LABOR, FEED, trend(YEAR), centered=True)"
MODELS = {
    "zero-inefficiency": ("zero-inefficiency", {}),
    "two-tier": ("two-tier", {}),
    "an endogenous input": ("frontier", {"formula": "YIT ~ X1 + X2 + X3 + [X4 ~ AGEF + X11]"}),
    "metafrontier": ("metafrontier", {"group": "era"}),
    "classes of firms": ("latent-class", {"classes_of": "firms"}),
    "true random effects with terms": ("true-random-effects", TERMS),
    "true fixed effects with terms": ("true-fixed-effects", TERMS),
    "four components with terms": ("four-component", TERMS | {"sigma_h_terms": "size"}),
    "a monotone translog, with TFP": ("frontier", {"formula": TRANSLOG, "monotone": True}),
}


def main(folder):
    header()
    farms = pd.read_csv(Path(folder, "dairyspain.csv"))
    farms = farms.assign(
        era=(farms["YEAR"] - 93) // 2, size=farms.groupby("FARM")["X1"].transform("mean")
    )
    many = pd.concat(
        [farms.assign(FARM=farms["FARM"] + 1000 * k) for k in range(10)], ignore_index=True
    )
    jitter = np.random.default_rng(0).normal(0, 0.01, len(many))  # so that no two rows are alike
    many = many.assign(YIT=many["YIT"] + jitter, MILK=many["MILK"] * np.exp(jitter))
    for label, (name, model_options) in MODELS.items():
        options = DAIRY_OPTIONS | model_options | {"inference": "wald"}
        small = min(seconds(simlab.fit, name, farms, **options) for _ in range(2))
        report(f"{label}, ten times the rows", seconds(simlab.fit, name, many, **options), small)


if __name__ == "__main__":
    main(sys.argv[1])
