"""200 specifications of the frontier models on real files, and the models that each contains."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

COUNT = 200


@dataclass(frozen=True)
class File:
    """The columns of a file that a specification may use."""

    response: str
    inputs: list[str]
    terms: list[str]
    entity: str | None = None
    time: str | None = None
    cost: bool = False


FILES = {
    "riceProdPhil": File(
        "PROD",
        ["AREA", "LABOR", "NPK", "OTHER"],
        ["EDYRS", "AGE", "BANRAT", "HHSIZE", "YEARDUM", "PRICE"],
        "FMERCODE",
        "YEARDUM",
    ),
    "RiceFarms": File(
        "goutput",
        ["size", "totlabor", "seed", "urea"],
        ["log(wage)", "log(price)", "log(famlabor)", "period"],
        "id",
        "period",
    ),
    "dairyspain": File(
        "MILK", ["COWS", "FEED", "LAND", "LABOR"], ["AGEF", "X1", "X2", "YEAR"], "FARM", "YEAR"
    ),
    "EmplUK": File(
        "emp", ["capital", "wage", "output"], ["year", "log(capital)", "wage"], "firm", "year", True
    ),
    "banks00_07": File(
        "TC", ["Y2", "Y1", "W1", "W2"], ["ER", "LA", "log(TA)", "year"], "id", "year", True
    ),
    "utility": File(
        "tc", ["y", "wf", "wl", "wk"], ["regu", "year", "s_fuel", "log(y)"], "firm", "year", True
    ),
    "texas_electric": File(
        "cost", ["output", "pfuel", "plab", "pcap"], ["year", "s_fuel", "s_lab"], "id", "year", True
    ),
    "us_agriculture": File(
        "q_crop",
        ["q_materials", "q_land", "q_labor", "q_capital"],
        ["Years", "s_labor", "log(q_livestock)"],
        "States",
        "Years",
    ),
    "electricity123": File(
        "cost",
        ["output", "fprice", "lprice", "cprice"],
        ["log(output)", "lshare", "cshare"],
        cost=True,
    ),
    "Electricity158": File("cost", ["q", "pf", "pl", "pk"], ["log(q)", "sl", "sk"], cost=True),
    "front41Data": File("output", ["labour", "capital"], ["capital", "labour", "firm"]),
}
# In these options, Z stands for one or two of a file's terms, and FIRM_Z for a firm's mean of one.
Z, FIRM_Z = "Z", "FIRM_Z"
TRUNCATED, EXPONENTIAL = {"distribution": "truncated-normal"}, {"distribution": "exponential"}
OTHER_LAWS = (
    "gamma rayleigh lognormal weibull uniform generalized-exponential truncated-skew-laplace"
)
CROSS_SECTIONS = [
    ("frontier", {}),
    ("frontier", EXPONENTIAL),
    ("frontier", TRUNCATED),
    *(("frontier", {"distribution": law}) for law in OTHER_LAWS.split()),
    ("frontier", {"determinants": Z}),
    ("frontier", {"determinants": Z, "sigma_v_terms": Z}),
    ("frontier", {"determinants": Z, "sigma_u_terms": Z}),
    ("frontier", {"determinants": Z, "sigma_u_terms": Z, "sigma_v_terms": Z}),
    ("frontier", {"sigma_u_terms": Z}),
    ("frontier", {"sigma_v_terms": Z}),
    ("frontier", {"sigma_u_terms": Z, "sigma_v_terms": Z}),
    ("frontier", EXPONENTIAL | {"sigma_u_terms": Z}),
    ("frontier", TRUNCATED | {"sigma_u_terms": Z}),
    ("frontier", {"distribution": "gamma", "sigma_u_terms": Z}),
    ("frontier", TRUNCATED | {"scaling": Z}),
    ("frontier", EXPONENTIAL | {"scaling": Z}),
    ("latent-class", {}),
    ("latent-class", {"class_terms": Z}),
    ("selection-frontier", {"selection": Z}),
]
PANELS = [
    ("pitt-lee", {}),
    ("pitt-lee", TRUNCATED),
    ("pitt-lee", {"sigma_u_terms": FIRM_Z, "sigma_v_terms": Z}),
    ("battese-coelli", {}),
    ("battese-coelli", EXPONENTIAL),
    ("battese-coelli", TRUNCATED),
    ("battese-coelli", {"decay": "quadratic"}),
    ("battese-coelli", {"decay": "kumbhakar"}),
    ("battese-coelli", {"sigma_v_terms": Z}),
    ("true-fixed-effects", {}),
    ("true-fixed-effects", TRUNCATED | {"scaling": Z}),
    ("true-fixed-effects", {"distribution": "half-normal", "scaling": Z}),
    ("true-random-effects", {}),
    ("four-component", {}),
    ("pitt-lee-correlated", {}),
]


@dataclass(frozen=True)
class Specification:
    """An estimator with its options, and the file that it is fitted to."""

    file: str
    estimator: str
    options: dict

    def data(self, folder):
        columns, data = FILES[self.file], pd.read_csv(Path(folder, f"{self.file}.csv"))
        # The selected firms are the larger ones, give or take a draw.
        size = data[columns.inputs[0]].rank(pct=True)
        data["selected"] = 1 * (size + np.random.default_rng(0).normal(0, 0.3, len(data)) > 0.3)
        if columns.entity:
            logs = np.log(data[columns.inputs[0]])
            data["firm_size"] = logs.groupby(data[columns.entity]).transform("mean")
        if self.estimator == "pitt-lee-correlated":  # it takes at most three periods
            return data[data[columns.time] < data[columns.time].min() + 2]
        return data

    def contained(self):
        """Each model that has one feature less, as (estimator, options)."""
        options, law = self.options, self.options.get("distribution")
        for key in ("sigma_u_terms", "sigma_v_terms", "class_terms"):
            if key in options:
                yield self.estimator, _without(options, key)
        if "determinants" in options:
            yield self.estimator, _without(options, "determinants") | TRUNCATED
        if "scaling" in options and self.estimator == "frontier":
            yield self.estimator, _without(options, "scaling")
        for simpler in _SIMPLER_LAWS.get(law, ()):
            yield self.estimator, options | {"distribution": simpler}
        for simpler in _SIMPLER_ESTIMATORS.get(self.estimator, ()):
            yield simpler, _without(options, "decay", "class_terms")


_SIMPLER_LAWS = {
    "truncated-normal": ["half-normal", "exponential"],
    "gamma": ["exponential"],
    "weibull": ["exponential", "rayleigh"],
    "truncated-skew-laplace": ["exponential"],
}
_SIMPLER_ESTIMATORS = {
    "battese-coelli": ["pitt-lee"],
    "true-random-effects": ["frontier"],
    "four-component": ["true-random-effects", "pitt-lee"],
    "latent-class": ["frontier"],
}


def _without(options, *keys):
    return {key: value for key, value in options.items() if key not in keys}


def specifications(seed=0):
    """Every model five times, each on a file, inputs and terms that are drawn at random."""
    rng, models = np.random.default_rng(seed), CROSS_SECTIONS + PANELS
    for number in range(COUNT):
        estimator, template = model = models[number % len(models)]
        is_panel = model in PANELS
        file = rng.choice([name for name in FILES if FILES[name].entity or not is_panel])
        columns = FILES[file]
        inputs = columns.inputs[: rng.integers(2, len(columns.inputs) + 1)]
        right = " + ".join(f"log({name})" for name in inputs)
        if len(inputs) < 4 and rng.random() < 0.3:
            right = f"translog({', '.join(inputs)})"
        terms = " + ".join(rng.choice(columns.terms, rng.integers(1, 3), replace=False))
        filled = {Z: terms, FIRM_Z: "firm_size"}
        options = {"formula": f"log({columns.response}) ~ {right}", "cost": columns.cost}
        options |= {key: filled.get(value, value) for key, value in template.items()}
        if "selection" in options:
            options["selection"] = f"selected ~ log({columns.inputs[0]}) + {columns.terms[-1]}"
        if is_panel:
            options |= {"entity": columns.entity, "time": columns.time}
        yield Specification(str(file), estimator, options)
