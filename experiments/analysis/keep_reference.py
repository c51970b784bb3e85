"""Refreshes results/reference/ from finished runs in results/. Run it by: snakemake reference"""

import itertools
import json
import math
import sys
from pathlib import Path

import pandas as pd

import simlab
from simlab.data.writers import write_table
from simlab.plots.choosing import charts_for, overview_of
from simlab.report import findings
from simlab.report.writing import picture
from simlab.reproducing.studies import with_cells_of
from simlab.store.records import P_VALUE, PARAMETER, STATISTIC
from simlab.store.resuming import Succession
from simlab.study.loader import load_study

TABLES = ("summary", "verdicts", "fits", "statistics", "rejections", "units", "boundaries")
TABLES += ("curves", "solution")


def first_replications(run):
    """Replications 0, 1 and 2, of the first, middle and last cell, for a test to recompute."""
    last, estimands = len(run._manifest.cells) - 1, run._manifest.analysis.estimands
    for rep, cell in enumerate((0, last // 2, last)):
        for label, series in run._cell_fits(cell).items():
            for kind in (PARAMETER, STATISTIC, P_VALUE):
                for name, quantity in series.quantities(kind).items():
                    if name not in estimands and not math.isnan(quantity.value[rep]):
                        value, std_error = quantity.value[rep], quantity.std_error[rep]
                        yield cell, rep, label, kind, name, value, std_error


def keep(name):
    run, target = simlab.load(Path("results", name)), Path("results", "reference", name)
    manifest = run._manifest
    study = load_study(f"experiments/{name}.toml")
    stated = Succession(
        run.folder, with_cells_of(manifest, study) if study.goal else study
    ).manifest
    is_current = [cell.series for cell in manifest.cells] == [cell.series for cell in stated.cells]
    if not (
        findings.is_finished(run) and is_current and manifest.replications == study.replications
    ):
        sys.exit(f"{run.folder} is not a full run of the study and code as they are. Run it again.")
    for table in TABLES:
        (target / f"{table}.csv").unlink(missing_ok=True)
        if len(getattr(run, table)):
            write_table(getattr(run, table), target / f"{table}.csv")
    columns = ["cell", "rep", "estimator", "kind", "name", "value", "std_error"]
    first = pd.DataFrame(first_replications(run), columns=columns)
    write_table(first, target / "first_replications.csv")
    provenance = manifest.model_dump(include={"title", "replications", "environments"})
    provenance["recipes"] = [stated.recipes[k] for c in stated.cells for k in c.series.values()]
    (target / "provenance.json").write_text(json.dumps(provenance, indent=1) + "\n")
    has_own_figure = study.goal or len(run.curves)
    for chart in itertools.islice(charts_for(run) if has_own_figure else overview_of(run), 1):
        (target / "figure.png").write_bytes(picture(chart.figure, "png", dpi=100))


if __name__ == "__main__":
    for study in sys.argv[1:]:
        keep(study)
