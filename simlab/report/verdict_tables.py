"""The published figures beside ours, each with its z and verdict. Reasons are numbered notes."""

from collections.abc import Iterator

import pandas as pd

from simlab.analysis.run import Run
from simlab.analysis.verdicts import DIFFERS, UNCHECKED
from simlab.report import replication
from simlab.report.digits import with_error
from simlab.report.document import MAX_ROWS_SHOWN, Table, cut_notes
from simlab.study.identity import show
from simlab.study.measure_names import MEASURES


def of_means(run: Run) -> pd.DataFrame:
    """The verdicts of the tables that have only parameters' means and SDs."""
    verdicts = run.verdicts
    usual = [
        f.measure in ("mean", "sd")
        and "statistic" not in run._results.row("mean", f.cell, f.estimator, f.parameter, None)
        for f in run._manifest.figures
    ]
    return verdicts[~verdicts["table"].isin(verdicts["table"][[not u for u in usual]])]


def side_by_side(run: Run) -> Iterator[Table]:
    """Those tables, with a row for each parameter."""
    groups = of_means(run).groupby(["table", "cell", "estimator"], sort=False)
    for number, ((source, cell, label), part) in enumerate(groups, 1):
        findings, notes = _findings(run, part)
        rows = {name: [name, *[""] * 8] for name in part["parameter"]}
        for name, measure, found in zip(part["parameter"], part["measure"], findings, strict=True):
            start = 1 if measure == "mean" else 5
            rows[name][start : start + 4] = found
        heading = ["parameter"]
        for measure in ("mean", "SD"):
            heading += [f"published {measure}", f"our {measure}", "z", "verdict"]
        where = show(run._manifest.cells[cell].values)
        title, name = (
            ", ".join(filter(None, [f"Table {source}", label, where])),
            f"verdicts-{number}",
        )
        yield Table(name, title, heading, list(rows.values()), 1, part, notes, number > 2)


def listed(run: Run) -> Iterator[Table]:
    """The other tables, with a row for each figure."""
    groups = run.verdicts.drop(of_means(run).index).groupby("table", sort=False)
    for number, (source, whole) in enumerate(groups, 1):
        part, name = whole.head(MAX_ROWS_SHOWN), f"figures-{number}"
        labels = {
            "cell": [show(run._manifest.cells[cell].values) for cell in part["cell"]],
            "estimator": list(part["estimator"]),
            "parameter": list(part["parameter"]),
            "measure": [
                MEASURES[measure].title + f" at {100 * level:g}%" * (level > 0)
                for measure, level in zip(part["measure"], part["level"], strict=True)
            ],
        }
        shared = [labels.pop(key)[0] for key in list(labels) if len(set(labels[key])) == 1]
        findings, notes = _findings(run, part)
        rows = [[*(own[k] for own in labels.values()), *found] for k, found in enumerate(findings)]
        title = ", ".join(filter(None, [f"Table {source}", *shared]))
        heading = [*labels, "published", "ours", "z", "verdict"]
        notes += cut_notes(name, len(whole))
        yield Table(name, title, heading, rows, len(labels), whole, notes, number > 2)


def _findings(run: Run, part: pd.DataFrame) -> tuple[list[list[str]], list[str]]:
    """Each figure as published, ours, z and the verdict; and the reasons."""
    has_reason = part["verdict"].isin([DIFFERS, UNCHECKED])
    reasons = list(part["explanation"][has_reason].unique())
    findings = []
    for index, row in part.iterrows():
        verdict = row["verdict"]
        if has_reason[index]:
            verdict += f" [{reasons.index(row['explanation']) + 1}]"
        published = f"{row['published']:.{run._manifest.figures[index].decimals}f}"
        z = f"{row['z']:.1f}".replace("nan", "-")
        findings.append([published, with_error(row["ours"], row["ours_mcse"]), z, verdict])
    notes = [f"[{number}] {reason}" for number, reason in enumerate(reasons, 1)]
    return findings, notes + replication.caveats(part)
