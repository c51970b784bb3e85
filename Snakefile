"""Takes each study in experiments/ from its run to its report, with an index over them all.

snakemake [reference] --config studies=quickstart,ryu reps=100 scheduler=tcp://host:8786
"""

import re
import sys
from pathlib import Path

from dgp.errors import InputError, suggest
from simlab.study.loader import load_study

FILES = {path.stem: path for path in sorted(Path("experiments").glob("*.toml"))}
KEYS = ("studies", "reps", "scheduler")


def refuse(message):
    print(f"Snakefile: error: {message}", file=sys.stderr)
    sys.exit(2)


def chosen_studies():
    """Each chosen study, checked before any job starts."""
    for key in config:
        if key not in KEYS:
            refuse(f"unknown --config key {key!r}. {suggest(key, KEYS)}")
    names = config.get("studies", list(FILES))
    names = names if isinstance(names, list) else str(names).split(",")
    for name in names:
        if name not in FILES:
            refuse(f"no study {name!r} in experiments/. {suggest(name, FILES)}")
    if "reps" in config and "reference" in sys.argv:
        refuse("references are of full runs. Leave out reps.")
    try:
        return {name: load_study(FILES[name], replications=config.get("reps")) for name in names}
    except InputError as error:
        refuse(error)


STUDIES = chosen_studies()
FLAGS = [f"--{key}={config[key]}" for key in ("reps", "scheduler") if key in config]
FLAGS += [] if "scheduler" in config else [f"--workers={workflow.cores}"]


wildcard_constraints:
    study="|".join(map(re.escape, STUDIES)),


rule all:
    input:
        "results/index.html",
        expand("results/{study}/tables.txt", study=STUDIES),


# Snakemake deletes a rule's outputs before it runs and after it fails, so the store is not one.
rule simulate:
    output:
        "results/{study}/summary.csv",
        "results/{study}/verdicts.csv",
        # Tables left by a run outside Snakemake may be short or stale, and this tells them apart.
        touch("results/{study}/.simulated"),
    params:
        # Covers the study file, its published values and its code, which Snakemake cannot see.
        digest=lambda wildcards: STUDIES[wildcards.study].digest(),
    threads: workflow.cores
    shell:
        "{sys.executable:q} -m simlab run experiments/{wildcards.study:q}.toml --recompute "
        "--out results/{wildcards.study:q} {FLAGS:q} > /dev/null"


rule tables:
    input:
        rules.simulate.output,
    output:
        "results/{study}/tables.txt",
    shell:
        "{sys.executable:q} -m simlab status results/{wildcards.study:q} > {output:q}"


rule report:
    input:
        rules.simulate.output,
    output:
        "results/{study}/report.html",
    shell:
        "{sys.executable:q} -m simlab report results/{wildcards.study:q} > /dev/null"


rule index:
    input:
        expand("results/{study}/report.html", study=STUDIES),
    output:
        "results/index.html",
    params:
        folders=expand("results/{study}", study=STUDIES),
    shell:
        "{sys.executable:q} -m simlab report {params.folders:q} --index {output:q} > /dev/null"


# The references are committed, so they are not outputs either. The rule runs whenever it is named.
rule reference:
    input:
        expand(rules.simulate.output, study=STUDIES),
    params:
        studies=list(STUDIES),
    shell:
        "{sys.executable:q} experiments/analysis/keep_reference.py {params.studies:q}"
