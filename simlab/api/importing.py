"""Makes a run of estimates that other software produced."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dgp.errors import InputError, suggest
from simlab.analysis.run import Run
from simlab.api.fitting import READING, Data, read_file
from simlab.api.running import write_tables
from simlab.data.frames import as_frame
from simlab.data.reading import VALUE_LABELS
from simlab.data.unreadable import refuse_if_used
from simlab.errors import located
from simlab.store.imported import ImportedRun
from simlab.store.imported_layouts import stacked, with_words
from simlab.store.imported_tables import Columns, OutsideTable
from simlab.store.locking import locked


def import_estimates(
    data: Data,
    *,
    estimate: str | Sequence[str],
    truth: float | str,
    out: str | os.PathLike[str],
    std_error: str | Sequence[str] | None = None,
    lower: str | Sequence[str] | None = None,
    upper: str | Sequence[str] | None = None,
    estimator: str | None = None,
    parameter: str | None = None,
    rep: str | None = None,
    cells: str | Sequence[str] = (),
    reference: str | None = None,
    **reading: Any,
) -> Run:
    """Store a table with a row for each estimate as a run, in the folder ``out``.

    data: a frame, or the path of a file; the choices of ``simlab.fit`` say how to read a file
    estimate, std_error, lower, upper: the columns of the estimates, errors and 95% intervals;
        in a wide table, each is a list with a column for each method
    truth: a number, or the column of true values
    estimator, parameter, cells: the columns that say whose estimate it is, of what, in which design
    rep: the column of the replication; by default, the rows are taken in order
    reference: the estimator that others' precision is held to; by default the first
    """
    for key in reading:
        if key not in READING:
            choices = [*Columns._fields, "out", "reference", *READING]
            raise InputError(f"unknown key. {suggest(key, choices)}", key)

    cell_columns = [cells] if isinstance(cells, str) else list(cells)
    label_columns = [name for name in (estimator, parameter, *cell_columns) if name]
    number_columns = {"estimate": estimate, "std_error": std_error, "lower": lower, "upper": upper}

    if isinstance(data, str | os.PathLike):
        source = Path(data).name
        used_columns = [*number_columns.values(), *label_columns, truth, rep]
        with located(str(data)):
            path = Path(data).expanduser()
            frame = read_file(path, has_firms=False, labelled=label_columns, **reading)
            refuse_if_used(frame, " ".join(map(str, used_columns)))
    else:
        source = "a DataFrame"
        frame = as_frame(data)

    # A file may store numeric codes, and declare the word that each stands for.
    value_labels = frame.attrs.get(VALUE_LABELS, {})
    frame = with_words(frame, value_labels)
    if reference is not None:
        reference = _word_for(reference, value_labels.get(estimator, {}))

    frame, stacked_columns = stacked(frame, number_columns, estimator)
    columns = Columns(
        **stacked_columns, truth=truth, parameter=parameter, rep=rep, cells=cell_columns
    )
    imported = ImportedRun(OutsideTable(frame, columns), source, reference)

    folder = Path(out).expanduser()
    with locked(folder):
        imported.write(folder)
        run = Run(folder)
        write_tables(run)
    return run


def _word_for(name: str, words_by_code: Mapping[Any, str]) -> str:
    """Turn an estimator's numeric code into its word. A word, or any other name, stays as it is."""
    words = {f"{code:g}": word for code, word in words_by_code.items() if not isinstance(code, str)}
    return name if name in words.values() else words.get(name, name)
