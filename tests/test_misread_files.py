"""The files that the first release got wrong."""

import json

import pandas as pd
import polars
import pytest
from public_data import CASE_FILES, PACKAGED, UNPACKAGED, data_set

from simlab.data.files import read_table
from simlab.estimators import pitt_lee

F = "log(y) ~ log(L) + log(K)"
PANEL = ("--entity", "firm", "--time", "year")


@pytest.mark.parametrize(
    ("file", "estimator", "formula", "flags", "right"),
    [
        ("double-tab-shifts-columns.txt", "frontier", F, (), "doubled separator"),
        ("total-row-fitted-as-firm.csv", "frontier", F, (), -12.1722),
        ("byte-column-overflows.dta", "frontier", f'{F} + I(age^2*(sex=="f"))', (), -30.0566),
        (
            "bare-minus-drops-term.csv",
            "frontier",
            "I(lnc-lnw2) ~ lnq + (lnw1-lnw2)",
            (),
            "I(lnw1-lnw2)",
        ),
        (
            "bare-minus-drops-term.csv",
            "frontier",
            "I(lnc-lnw2) ~ lnq + I(lnw1-lnw2)",
            ["--cost"],
            13.6031,
        ),
        ("mixed-year-ends-rescale-eta.csv", "battese-coelli", F, (*PANEL[:3], "date"), 27.4556),
        ("label-None-dropped.csv", "pitt-lee", f"{F} + school", PANEL, 9.5005),
        ("keyword-column.csv", "pitt-lee", F.replace("y", "yield"), PANEL, 9.0223),
        ("keyword-column.csv", "pitt-lee", F.replace("y", "`yield`"), PANEL, 9.0223),
        ("column-C-or-I.csv", "pitt-lee", "log(y) ~ log(L) + log(C) + C(year)", PANEL, 9.8597),
        (
            "unit-symbols-in-names.csv",
            "pitt-lee",
            "log(y) ~ log(`dose_µg`) + log(`area_m²`)",
            PANEL,
            9.0223,
        ),
        ("space-separated.txt", "frontier", F, (), -12.1722),
        ("frontier41-dta.dta", "frontier", "column3 ~ column4 + column5", (), -12.1722),
        *(
            (f"r-spss-zip-files.{end}", "frontier", F, (), -12.1722)
            for end in ("rda", "sav", "csv.zip")
        ),
        ("ln-and-Q.csv", "pitt-lee", 'ln(y) ~ ln(L) + log(Q("fixed assets"))', PANEL, 9.0223),
        ("year-labels.csv", "battese-coelli", F, PANEL, 9.0340),
        ("messages-miss-the-cause.csv", "pitt-lee", f"{F} + size", PANEL, "write C(size)"),
        (
            "messages-miss-the-cause.csv",
            "logit",
            "log(share) ~ z",
            ("--market", "year"),
            "the share itself",
        ),
    ],
)
def test_each_gives_its_right_result(cli, file, estimator, formula, flags, right):
    path, quick = CASE_FILES / "files" / file, ("--inference", "wald", "--json")
    status, out, message = cli("fit", estimator, path, "--formula", formula, *flags, *quick)
    if isinstance(right, str):
        assert status == 2 and right in message
    else:
        assert status == 0, message
        assert json.loads(out)["loglik"] == pytest.approx(right, abs=1e-4)


def test_arrow_text_and_polars():
    path = CASE_FILES / "files" / "arrow-text-and-polars.csv"
    for data in (pd.read_csv(path, dtype_backend="pyarrow"), polars.read_csv(path)):
        fit = pitt_lee.fit(data, formula=f"{F} + region", entity="firm", time="year")
        assert fit.loglik == pytest.approx(9.5005, abs=1e-4)


@pytest.mark.filterwarnings("error")
def test_no_row_of_the_real_data_is_left_out(tmp_path):
    for name in PACKAGED:
        data_set(name).to_csv(tmp_path / name, index=False)
    for path in [*tmp_path.iterdir(), *UNPACKAGED.glob("*.csv")]:
        assert read_table(path).shape == pd.read_csv(path).shape
