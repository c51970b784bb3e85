"""The report of a run: which tables and charts, in which order."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from simlab.analysis.run import Run
from simlab.plots.choosing import charts_for
from simlab.report import calibration, comparison, findings, replication, run_tables, verdict_tables
from simlab.report.answer import answer
from simlab.report.custom_tables import named_tables
from simlab.report.document import Document, Section, Table, text_table
from simlab.store.assessment import Assessment
from simlab.store.comparison import Comparison
from simlab.study.catalog import Role, built_ins, module_of
from simlab.study.design import DGP
from simlab.study.identity import show
from simlab.version import __version__

_UNFINISHED = (
    "This run is unfinished: it is still going, or was stopped. Every figure here is partial."
)
_PILOT = "This is a pilot run. It says nothing of the cells that it left out."


def run_document(run: Run) -> Document:
    """The answer, a figure and the tables that show it lead. Findings and the design follow."""
    manifest, opening, charts = run._manifest, opening_of(run), list(charts_for(run))
    points = {label: list(findings.about(run, label)) for label in run._labels}
    citation = []
    if manifest.figures:
        points["Against the paper"] = [replication.totals(run.verdicts)]
        citation = [f"Published in {manifest.citation}.", replication.RULES]
    points["How findings are chosen"] = [findings.rules(run)]
    failures = [run_tables.counts(run), *run_tables.problems(run)]
    shown = {table.name for table in opening.tables}
    performance = [table for table in _performance(run) if table.name not in shown]
    published = [*verdict_tables.side_by_side(run), *verdict_tables.listed(run)]
    # The evidence of a calibration or a comparison is in its tables, so those come first.
    is_study = not (Comparison.read(run.folder) or Assessment.read(run.folder))
    first_chart = charts.pop(0) if charts and is_study else None
    sections = [
        *opening.sections,
        Section("Findings and failures", tables=failures, grouped=points),
        Section("Figures", charts=charts),
        Section("Bias, RMSE and coverage", tables=performance),
        Section("Design", *_design(run)),
        Section("Beside the published figures", citation, published),
        Section("Other measures", tables=list(run_tables.other_measures(run))),
        Section("Provenance", [f"Reported by simlab {__version__}."], _provenance(run)),
    ]
    return replace(opening, sections=list(filter(None, sections)), chart=first_chart)


def opening_of(run: Run) -> Document:
    """The report's title, its answer, and the tables that show it."""
    lines, sections = _opening(run)
    if not any(sections):
        sections = [Section("Results", tables=list(itertools.islice(_performance(run), 1)))]
    title, warnings = run._manifest.title, run._corrections
    if Assessment.read(run.folder):
        title = f"Can this fit be trusted? {title}"
    if not findings.is_finished(run):
        warnings = [_UNFINISHED if run._manifest.pilot is None else _PILOT, *warnings]
    return Document(title, findings.progress(run), " ".join(warnings), sections, lines)


def _performance(run: Run) -> Iterator[Table]:
    yield from run_tables.curves(run)
    yield from run_tables.performance(run)


def _opening(run: Run) -> tuple[list[str], list[Section]]:
    if compared := Comparison.read(run.folder):
        return comparison.opening(run, compared)
    own = Section("Results", tables=named_tables(run))
    if assessment := Assessment.read(run.folder):
        lines, evidence = calibration.opening(run, assessment)
        return lines, [evidence, own]
    return answer(run), [own]


def _recipes(run: Run) -> list[dict[str, Any]]:
    """The first recipe of each estimator."""
    manifest, found = run._manifest, dict[str, str]()
    for cell in reversed(manifest.cells):
        found |= cell.series
    return [manifest.recipes[found[label]] for label in run._labels]


def _processes(run: Run) -> dict[str, dict[str, Any]]:
    """The first recipe of each DGP, by its label if the study has several."""
    found: dict[str, dict[str, Any]] = {}
    for cell in run._manifest.cells:
        recipe = run._manifest.recipe_of(cell)
        found.setdefault("" if DGP in recipe["settings"] else cell.values.get(DGP, ""), recipe)
    return found


def _design(run: Run) -> tuple[list[str], list[Table]]:
    manifest, recipes = run._manifest, _recipes(run)
    cells, first = manifest.cells, recipes[0]
    varied = {key for cell in cells for key in cell.values}
    counts = sorted({cell.replications for cell in cells})
    sizes = " to ".join(f"{count:,}" for count in sorted({counts[0], counts[-1]}))
    size = f"{len(cells):,} cell{'s' * (len(cells) > 1)} of {sizes} replications"
    points, tables = [f"{size} were imported from {manifest.imported}."], []
    if not manifest.imported:
        points = [
            f"Data{label and f' for {label}'} come from {recipe['dgp']}, with "
            + (
                show({k: _briefly(v) for k, v in recipe["settings"].items() if k not in varied})
                or "its default settings"
            )
            + "."
            for label, recipe in _processes(run).items()
        ]
        points.append(
            f"{size}, with seed {first['seed']}"
            f"{' and common random numbers' * first['common_random_numbers']}. All estimators see "
            "the same samples."
        )
        rows = [[r["label"], r["estimator"], show(r["options"]) or "defaults"] for r in recipes]
        frame = pd.DataFrame(rows, columns=["label", "estimator", "options"])
        tables.append(text_table("estimators", "Estimators", frame, folded=len(frame) > 4))
    points += [f"The estimand {k} is {text}." for k, text in manifest.analysis.estimands.items()]
    if varied:
        rows = [[index, show(cell.values), cell.replications] for index, cell in enumerate(cells)]
        frame = pd.DataFrame(rows, columns=["cell", "settings", "replications"])
        tables.append(text_table("cells", "Cells", frame, folded=len(cells) > 4))
    return points, tables


def _briefly(value: Any) -> Any:
    """A fit's parameters, as true values, have far more digits than a reader wants."""
    if isinstance(value, dict):
        return {k: float(f"{v:.4g}") if isinstance(v, float) else v for k, v in value.items()}
    return value


def _provenance(run: Run) -> list[Table]:
    if run._manifest.imported:
        return []
    rows = []
    for label, recipe in _processes(run).items():
        rows.append([f"code of {label or recipe['dgp']}", _code(recipe, "dgp", "DGP")])
        rows += [[f"file for {key}", digest] for key, digest in recipe.get("files", {}).items()]
    rows += [[f"code of {r['label']}", _code(r, "estimator", "estimator")] for r in _recipes(run)]
    rows += [
        [f"kept on {k.when}", f"{k.estimator}, after {k.refitted:,} refits with other code agreed"]
        for k in run._manifest.kept
    ]
    rows += [
        [f"computed from {e.first_used}", show(e.versions)] for e in run._manifest.environments
    ]
    frame = pd.DataFrame(rows, columns=["what", "digest or versions"])
    return [text_table("provenance", "Code and packages", frame)]


def _code(recipe: dict[str, Any], part: str, role: Role) -> str:
    if recipe[part] not in built_ins(role):
        return str(recipe[f"{part}_code"])
    version = recipe.get("versions", {}).get(module_of(recipe[part], role), 1)
    return f"built in, results version {version}"
