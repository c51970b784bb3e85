"""The published figures beside ours, each with its z and verdict. Reasons are numbered notes.

A paper's table that has only the means and SDs of parameters is shown with a row for each
parameter. Any other is shown with a row for each figure.
"""

from collections.abc import Iterator

import pandas as pd

from simlab.analysis.run import Run
from simlab.analysis.verdicts import DIFFERS, UNCHECKED
from simlab.report import replication
from simlab.report.digits import MISSING, with_error
from simlab.report.document import MAX_ROWS_SHOWN, Table, cut_notes
from simlab.study.figure import Figure
from simlab.study.identity import show
from simlab.study.measure_names import MEASURES

# Later tables start folded, since a paper may have dozens.
MAX_TABLES_UNFOLDED = 2

_FIGURE_HEADING = ["published", "ours", "z", "verdict"]


def verdicts_of_means_and_sds(run: Run) -> pd.DataFrame:
    """Return the verdicts of the paper's tables that have only parameters' means and SDs."""
    verdicts = run.verdicts
    is_other_figure = [not _is_mean_or_sd(run, figure) for figure in run._manifest.figures]
    other_tables = verdicts["table"][is_other_figure]
    return verdicts[~verdicts["table"].isin(other_tables)]


def by_parameter(run: Run) -> Iterator[Table]:
    """Yield the tables of means and SDs, one for each cell and estimator."""
    heading = ["parameter"]
    for measure in ("mean", "SD"):
        heading += [f"published {measure}", f"our {measure}", "z", "verdict"]
    blanks = [""] * len(_FIGURE_HEADING)

    groups = verdicts_of_means_and_sds(run).groupby(["table", "cell", "estimator"], sort=False)
    for number, ((paper_table, cell, label), verdicts) in enumerate(groups, 1):
        figure_texts, notes = _texts_and_notes(run, verdicts)
        places = zip(verdicts["parameter"], verdicts["measure"], strict=True)
        texts = dict(zip(places, figure_texts, strict=True))
        rows = [
            [name, *texts.get((name, "mean"), blanks), *texts.get((name, "sd"), blanks)]
            for name in verdicts["parameter"].unique()
        ]

        title = _title(paper_table, [label, show(run._manifest.cells[cell].values)])
        folded = number > MAX_TABLES_UNFOLDED
        yield Table(f"verdicts-{number}", title, heading, rows, 1, verdicts, notes, folded)


def by_figure(run: Run) -> Iterator[Table]:
    """Yield the paper's other tables. A label that all rows share moves to the title."""
    other_verdicts = run.verdicts.drop(verdicts_of_means_and_sds(run).index)
    groups = other_verdicts.groupby("table", sort=False)
    for number, (paper_table, verdicts) in enumerate(groups, 1):
        shown = verdicts.head(MAX_ROWS_SHOWN)
        label_columns = {}
        shared_labels = []
        for key, labels in _label_columns(run, shown).items():
            if len(set(labels)) == 1:
                shared_labels.append(labels[0])
            else:
                label_columns[key] = labels

        figure_texts, notes = _texts_and_notes(run, shown)
        rows = []
        for position, texts in enumerate(figure_texts):
            rows.append([*(labels[position] for labels in label_columns.values()), *texts])

        name = f"figures-{number}"
        yield Table(
            name=name,
            title=_title(paper_table, shared_labels),
            heading=[*label_columns, *_FIGURE_HEADING],
            rows=rows,
            n_labels=len(label_columns),
            numbers=verdicts,
            notes=[*notes, *cut_notes(name, len(verdicts))],
            folded=number > MAX_TABLES_UNFOLDED,
        )


def _is_mean_or_sd(run: Run, figure: Figure) -> bool:
    """Whether a figure is the mean or the SD of a parameter, and not of a statistic."""
    if figure.measure not in ("mean", "sd"):
        return False
    row = run._results.row("mean", figure.cell, figure.estimator, figure.parameter, None)
    return "statistic" not in row


def _title(paper_table: str, qualifiers: list[str]) -> str:
    return ", ".join([f"Table {paper_table}", *filter(None, qualifiers)])


def _label_columns(run: Run, verdicts: pd.DataFrame) -> dict[str, list[str]]:
    """The labels that say what each figure is of."""
    measures = []
    for measure, level in zip(verdicts["measure"], verdicts["level"], strict=True):
        title = MEASURES[measure].title
        measures.append(f"{title} at {100 * level:g}%" if level > 0 else title)
    return {
        "cell": [show(run._manifest.cells[cell].values) for cell in verdicts["cell"]],
        "estimator": list(verdicts["estimator"]),
        "parameter": list(verdicts["parameter"]),
        "measure": measures,
    }


def _texts_and_notes(run: Run, verdicts: pd.DataFrame) -> tuple[list[list[str]], list[str]]:
    """Write each figure's published value, ours, z and verdict, and the notes that explain them."""
    has_reason = verdicts["verdict"].isin([DIFFERS, UNCHECKED])
    reasons = list(verdicts["explanation"][has_reason].unique())

    figure_texts = []
    for index, row in verdicts.iterrows():
        decimals = run._manifest.figures[index].decimals
        published = f"{row['published']:.{decimals}f}"
        ours = with_error(row["ours"], row["ours_mcse"])
        z = MISSING if pd.isna(row["z"]) else f"{row['z']:.1f}"
        verdict = row["verdict"]
        if has_reason[index]:
            verdict += f" [{reasons.index(row['explanation']) + 1}]"
        figure_texts.append([published, ours, z, verdict])

    notes = [f"[{number}] {reason}" for number, reason in enumerate(reasons, 1)]
    return figure_texts, notes + replication.caveats(verdicts)
