"""results/reference/ is what today's studies and code give. Refresh it by: snakemake reference"""

import dataclasses
import json

import pandas as pd
import pytest
from conftest import ROOT

from simlab.engine.replication import replicator
from simlab.engine.returned_values import stored_values
from simlab.reproducing.studies import cell_like
from simlab.store.manifest import CellEntry
from simlab.study.catalog import bundled
from simlab.study.loader import load_study
from simlab.study.solve_goal import BUDGET

pytestmark = pytest.mark.filterwarnings("ignore::simlab.DataWarning")


def without_code(recipes):
    return [{k: v for k, v in recipe.items() if not k.endswith("_code")} for recipe in recipes]


@pytest.mark.parametrize("name", bundled())
def test_each_study_has_tables_of_names_that_it_gives(name):
    name_columns = {
        "summary": "parameter",
        "statistics": "statistic",
        "rejections": "test",
        "units": "column",
        "curves": "curve",
    }
    files = {ROOT / "results" / "reference" / name / f"{k}.csv": v for k, v in name_columns.items()}
    stored_names = {
        n for path, column in files.items() if path.exists() for n in pd.read_csv(path)[column]
    }
    study = load_study(name)
    named = [table.parameters for table in study.analysis.tables] or [[study.goal.parameter]]
    assert all(set(names) <= stored_names for names in named)


@pytest.mark.parametrize("name", bundled())
def test_the_first_replications_are_as_stored(name):
    study, folder = load_study(name), ROOT / "results" / "reference" / name
    provenance = json.loads((folder / "provenance.json").read_text())
    n_fits, expected = pd.read_csv(folder / "fits.csv")["n_fits"], study.replications
    if study.goal:
        n_fits, expected = pd.read_csv(folder / "solution.csv")["n_fits"], BUDGET * expected
        tried = [
            CellEntry(values=r["grid"], replications=1, series={}) for r in provenance["recipes"]
        ]
        study = dataclasses.replace(study, cells=[cell_like(entry, study) for entry in tried])
    recipes = [study.recipe(*pair) for pair in study.series()]
    # The recipes hold the results versions, so a correction outdates the reference.
    assert without_code(provenance["recipes"]) == without_code(recipes)
    assert (n_fits == expected).all()

    stored, labels = (
        pd.read_csv(folder / "first_replications.csv"),
        [e.label for e in study.estimators],
    )
    assert set(stored["estimator"]) == set(labels)
    with replicator(study.code) as code:
        for (index, rep, label), rows in stored.groupby(["cell", "rep", "estimator"]):
            sample = code.draw(study.cells[index], rep)
            fit = code.fit(labels.index(label), sample.data, study.cells[index], rep)
            ours = {(kind, key): value for kind, key, value, *_ in stored_values(fit, sample)}
            for row in rows.fillna({"std_error": 0}).itertuples():
                # Another processor may stop a search a little elsewhere on a flat likelihood.
                slack = {"rel": 1e-4, "abs": 1e-6 + 1e-4 * row.std_error}
                assert ours[row.kind, row.name] == pytest.approx(row.value, **slack), row
