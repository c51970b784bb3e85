"""The report of a run: which tables and charts, in which order."""

from typing import Any

import pandas as pd

from simlab.analysis.run import Run
from simlab.plots.choosing import charts_for
from simlab.report import findings, run_tables
from simlab.report.calibration import verdict_sections
from simlab.report.document import Document, Section, Table, text_table
from simlab.study.catalog import Role, built_ins, module_of
from simlab.study.identity import show
from simlab.version import __version__


def run_document(run: Run) -> Document:
    """Any verdict, then the design, findings and failures; then figures, tables and provenance."""
    manifest = run._manifest
    found = {label: list(findings.about(run, label)) for label in run._labels}
    found |= {"Against the paper": [findings.verdict_totals(run)]} if manifest.figures else {}
    found["How findings are chosen"] = [findings.RULES]
    failures = [run_tables.counts(run), *run_tables.problems(run)]
    sections = [
        *verdict_sections(run),
        Section("Design", *_design(run)),
        Section("Findings and failures", tables=failures, grouped=found),
        Section("Figures", charts=charts_for(run)),
        Section("Bias, RMSE and coverage", tables=list(run_tables.performance(run))),
        Section(
            "Beside the published figures",
            [f"Published in {manifest.citation}.", *_VERDICT_RULES] * bool(manifest.figures),
            list(run_tables.verdicts(run)) if manifest.figures else [],
        ),
        Section("Other measures", tables=list(run_tables.other_measures(run))),
        Section("Provenance", [f"Reported by simlab {__version__}."], _provenance(run)),
    ]
    warning = (
        "This run is unfinished: it is still going, or was stopped. Every figure here is partial."
    )
    return Document(
        manifest.title,
        findings.progress(run),
        " ".join([warning] * (not findings.is_finished(run)) + run._corrections),
        [
            section
            for section in sections
            if section.points or section.tables or section.charts or section.grouped
        ],
    )


def _recipes(run: Run) -> list[dict[str, Any]]:
    return [run._manifest.recipes[key] for key in run._manifest.cells[0].series.values()]


def _design(run: Run) -> tuple[list[str], list[Table]]:
    cells, recipes = run._manifest.cells, _recipes(run)
    first, varied = recipes[0], {key for cell in cells for key in cell.values}
    fixed = show({key: value for key, value in first["settings"].items() if key not in varied})
    counts = sorted({cell.replications for cell in cells})
    sizes = " to ".join(f"{count:,}" for count in sorted({counts[0], counts[-1]}))
    points = [
        f"Data come from {first['dgp']}, with {fixed or 'its default settings'}.",
        f"{len(cells):,} cell{'s' * (len(cells) > 1)} of {sizes} replications, with seed "
        f"{first['seed']}{' and common random numbers' * first['common_random_numbers']}. All "
        "estimators see the same samples.",
    ]
    estimators = [[r["label"], r["estimator"], show(r["options"]) or "defaults"] for r in recipes]
    frame = pd.DataFrame(estimators, columns=["label", "estimator", "options"])
    tables = [text_table("estimators", "Estimators", frame, folded=len(frame) > 4)]
    if varied:
        rows = [[index, show(cell.values), cell.replications] for index, cell in enumerate(cells)]
        frame = pd.DataFrame(rows, columns=["cell", "settings", "replications"])
        tables.append(text_table("cells", "Cells", frame, folded=len(cells) > 4))
    return points, tables


def _provenance(run: Run) -> list[Table]:
    recipes = _recipes(run)
    rows = [[f"code of {recipes[0]['dgp']}", _code(recipes[0], "dgp", "DGP")]]
    rows += [[f"file for {key}", digest] for key, digest in recipes[0].get("files", {}).items()]
    rows += [
        [f"code of {recipe['label']}", _code(recipe, "estimator", "estimator")]
        for recipe in recipes
    ]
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


_VERDICT_RULES = (
    "reproduced: within 3 standard errors (z), counting both runs' Monte Carlo error and the "
    "printed rounding. close: a mean within half an SD, ours or the published one, whichever is "
    "smaller; or an SD within a factor of 1.25. differs: neither, for the numbered reason. "
    "unexplained: neither, and no reason is known.",
)
