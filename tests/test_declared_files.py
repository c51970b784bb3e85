"""Files from R, SPSS, Stata and spreadsheets give what they declare, or a message."""

import json
import re
import shlex
import shutil
import subprocess

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from public_data import CASE_FILES

import simlab
from simlab.data.files import read_table

F = '--formula "log(y) ~ log(L) + log(K)'
FRONTIER, DEA = f'frontier {F}"', "dea --inputs L,K --outputs y"
PANEL = "--entity firm --time"
IMPUTED = 'frontier --formula "log(v0) ~ log(v1) + log(v2)"'

# A file, the command, and its log-likelihood, its mean score, or words of its message.
CASES = [
    ("01-dea-tiny-for-zero.csv", "dea --orientation output", 0.7873),
    ("01-dea-tiny-for-zero-crash.csv", "dea --orientation output", 0.8620),
    ("02-r-integer64.rds", FRONTIER, 4.4245),
    ("03-r-declared-missing.rds", f'frontier {F} + school"', -6.5475),
    ("04-r-name-twice.rds", FRONTIER, "'L'"),
    ("05-row-of-column-numbers.xlsx", FRONTIER, 3.9977),
    ("06-closing-rows.xlsx", DEA, 0.8446),
    ("06-solver-weights.xlsx", f"{DEA} --returns crs", "--drop-rows"),
    ("06-solver-weights.xlsx", f"{DEA} --returns crs --drop-rows 23", 0.7702),
    ("07-sas-years.xpt", f'battese-coelli {F}" {PANEL} year', 76.8037),
    ("07-spss-quarters.sav", f'battese-coelli {F}" {PANEL} quarter', 64.1614),
    ("08-flag-given-twice.csv", "dea --inputs L --inputs K --outputs y", 0.8242),
    ("09-r-windows-text.rds", FRONTIER, 6.1850),
    ("10-r-scaled-column.rds", FRONTIER, 11.0815),
    ("10-r-workspace.RData", FRONTIER, 11.0815),
    ("11-stata-yearly-trend.dta", f'pitt-lee {F} + year" {PANEL} year', 73.7049),
    ("12-two-header-rows.xlsx", DEA, 0.8663),
    ("12-notes-outnumber-rows.xlsx", f"{DEA} --returns crs", 0.8422),
    ("13-comma-in-name.csv", "dea --inputs '`Staff, total`,K' --outputs y", 0.9114),
    ("13-comma-in-name.csv", "dea --inputs 'Staff, total,K' --outputs y", 0.9114),
    ("14-dea-loss.csv", "dea --inputs L,K --outputs y,profit", 0.9013),
    ("17-stata-encoding.dta", f"""frontier --encoding gbk {F} + I(zone == '西部')\"""", 4.3573),
    ("18-xlsx-zip-times.xlsx", DEA, 0.8688),
    ("19-r-panel-index.rds", f'pitt-lee {F}" {PANEL} year', 45.0439),
    ("20-returns-drs.csv", f"{DEA} --returns drs", 0.7846),
    ("21-spss-portable.por", 'frontier --formula "log(Y) ~ log(L) + log(K)"', 0.4003),
    ("22-merged-firm-cells.xlsx", f'pitt-lee {F}" {PANEL} year', 23.7468),
    ("23-imputed-means.csv", IMPUTED, "--keep-rows"),
    ("23-imputed-means.csv", f"{IMPUTED} --keep-rows", -213.4125),
]


@pytest.fixture
def fit_of(cli):
    def fit(file, command):
        estimator, *flags = shlex.split(command)
        path = CASE_FILES / "more-files" / file
        status, out, message = cli("fit", estimator, path, *flags, "--inference", "wald", "--json")
        return json.loads(out) if status == 0 else message

    return fit


@pytest.mark.parametrize(("file", "command", "right"), CASES)
def test_each_gives_its_right_result(fit_of, file, command, right):
    fit = fit_of(file, command)
    if isinstance(right, str):
        assert isinstance(fit, str) and right in fit
        return
    assert not isinstance(fit, str), fit
    figure = fit["params"]["mean_efficiency"] if command.startswith("dea") else fit["loglik"]
    assert figure == pytest.approx(right, abs=1e-4)


@pytest.mark.parametrize(
    ("file", "command", "name", "right"),
    [
        ("02-r-integer64.rds", FRONTIER, "Intercept", -1.9539),
        ("07-sas-years.xpt", f'battese-coelli {F}" {PANEL} year', "eta", 0.10947),
        ("07-spss-quarters.sav", f'battese-coelli {F}" {PANEL} quarter', "eta", 0.11424),
    ],
)
def test_a_parameter_is_in_the_declared_units(fit_of, file, command, name, right):
    assert fit_of(file, command)["params"][name] == pytest.approx(right, abs=1e-4)


def numbers_in(text):
    return [float(number) for number in re.findall(r"-?\d+\.\d+", text)]


def test_import_keeps_sums_labels_and_keys(tmp_path, cli):
    folder = CASE_FILES / "more-files"
    flags = {"estimate": "b_ml", "parameter": "parameter", "truth": "truth", "rep": "rep"}
    run = simlab.import_estimates(
        folder / "23-import-sum-parameter.csv", out=tmp_path / "a", **flags
    )
    assert run.estimates["parameter"].nunique() == 3

    flags = {"estimate": "b", "std_error": "se", "truth": 1, "estimator": "method", "rep": "rep"}
    path = folder / "15-import-value-labels.dta"
    run = simlab.import_estimates(path, out=tmp_path / "b", reference="IV", **flags)
    assert set(run.estimates["estimator"]) == {"OLS", "IV"}
    flat = ("--format", "csv", "--measures")
    table = cli("table", tmp_path / "b", *flat, "relative_precision")[1]
    assert pytest.approx(0.4026, abs=1e-4) in numbers_in(table)

    path = folder / "16-import-float-keys.dta"
    simlab.import_estimates(path, out=tmp_path / "c", cells=["rho"], **flags)
    status, table, _ = cli("table", tmp_path / "c", "--only", "rho=0.3", *flat, "bias")
    assert status == 0 and pytest.approx(0.0186, abs=1e-4) in numbers_in(table)


def test_a_wide_table_is_imported_as_its_long_form(tmp_path):
    wide = pd.DataFrame(np.random.default_rng(0).uniform(size=(9, 4)), columns=list("abst"))
    run = simlab.import_estimates(
        wide, estimate=["a", "b"], std_error=["s", "t"], truth=0.5, out=tmp_path / "wide"
    )
    rows = run.estimates.pivot(index="rep", columns="estimator", values=["estimate", "std_error"])
    np.testing.assert_array_equal(rows, wide)


def farms(seed):
    rng = np.random.default_rng(seed)
    labour, capital = rng.integers(1, 120, 40), rng.integers(10**5, 10**9, 40)
    errors = rng.normal(0, 0.1, 40) - np.abs(rng.normal(0, 0.3, 40))
    output = (labour**0.6 * capital**0.3 * np.exp(errors)).round(3)
    zone, school = rng.permutation(["nord", "süd"] * 20), rng.integers(0, 12, 40).astype(float)
    school[rng.choice(40, 3)] = np.nan
    return pd.DataFrame({"y": output, "L": labour, "K": capital, "zone": zone, "school": school})


def test_flags_choose_the_header_and_the_rows(tmp_path):
    path, data = tmp_path / "farms.csv", farms(0)[["y", "L", "K"]]
    path.write_text("a,b,c\n" + data.to_csv(index=False) + ",".join(map(str, data.sum())) + "\n")
    quick = {"formula": "log(y) ~ log(L)", "inference": "wald", "header_row": 2}
    assert len(simlab.fit("frontier", path, keep_rows=True, **quick).units) == 41
    assert len(simlab.fit("frontier", path, drop_rows="3-4,43", **quick).units) == 38
    with pytest.raises(simlab.InputError, match="no data in row 99"):
        simlab.fit("frontier", path, drop_rows=[99], **quick)


R_WRITER = """
d <- read.csv("{folder}/plain.csv", encoding = "UTF-8")
d$L <- {labour}(d$L); d$zone <- {zone}(d$zone)
d$school[is.na(d$school)] <- 99
d$school <- structure(as.numeric(d$school), na_values = 99, class = "haven_labelled_spss")
d$when <- as.POSIXct("2020-01-01", tz = "Asia/Tokyo"); d$z <- scale(d$y); d$odd <- as.list(d$y)
saveRDS(d, "{folder}/d.rds", ascii = {ascii}, version = {version})
model <- lm(y ~ K, d); f <- compiler::cmpfun(function(x) x + 1)
save(model, f, d, file = "{folder}/d.rda", version = {version})
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
@pytest.mark.filterwarnings("ignore")
@settings(max_examples=5, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 999),
    labour=st.sampled_from(["as.integer", "as.numeric", "ts", "I"]),
    zone=st.sampled_from(["factor", "as.character"]),
    ascii=st.sampled_from(["TRUE", "FALSE"]),
    version=st.sampled_from([2, 3]),
)
def test_a_table_through_r_and_readstat_gives_the_csvs_fit(tmp_path_factory, seed, **choices):
    folder, data = tmp_path_factory.mktemp("formats"), farms(seed)
    data.to_csv(folder / "plain.csv", index=False)
    (folder / "write.R").write_text(R_WRITER.format(folder=folder.as_posix(), **choices))
    subprocess.run(["Rscript", folder / "write.R"], check=True)
    coded = data.fillna({"school": 99})
    pyreadstat.write_sav(coded, folder / "d.sav", missing_ranges={"school": [99]})
    pyreadstat.write_dta(data, folder / "d.dta")
    pyreadstat.write_xport(data, folder / "d.xpt")
    options = {"formula": "log(y) ~ log(L) + log(K) + zone + school", "inference": "wald"}
    right = simlab.fit("frontier", folder / "plain.csv", **options)
    for path in folder.glob("d.*"):
        assert simlab.fit("frontier", path, **options).params == pytest.approx(right.params), path
    assert (read_table(folder / "d.rds")["when"] == "2020-01-01").all()
    with pytest.raises(simlab.InputError, match="'odd' holds an R list"):
        simlab.fit("frontier", folder / "d.rds", formula="y ~ odd")
