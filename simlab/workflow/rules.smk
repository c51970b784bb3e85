"""Takes each of STUDY_FILES from its run to its report, with an index over them all."""

import re
import sys
from pathlib import Path

from dgp.errors import InputError
from simlab.workflow.plan import Plan, one_of

try:
    PLAN = Plan(STUDY_FILES, Path(workflow.basedir), config)
except InputError as error:
    print(f"Snakefile: error: {error}", file=sys.stderr)
    sys.exit(2)

SIMLAB = [sys.executable, "-m", "simlab"]
# Snakemake deletes a rule's outputs before it runs and after it fails, so the store is not one.
TABLES = ["results/{study}/summary.csv", "results/{study}/verdicts.csv"]
# Tables left by a run outside Snakemake may be short or stale, and this tells them apart.
MARK = "results/{study}/.simulated"
PART = f"results/{{study}}.parts/{{part}}-of-{PLAN.parts}"
# For the Snakefile's first rule, since an included rule cannot be the default target.
REPORTS = ["results/index.html", *expand("results/{study}/tables.txt", study=PLAN.names)]
ARCHIVES = expand("results/{study}.zip", study=PLAN.names)
# A Snakefile that has a rule called archive or verify keeps its own.
TAKEN = re.findall(r"(?m)^\s*rule\s+(\w+)", Path(workflow.main_snakefile).read_text("utf-8"))


def run_command(wildcards, threads):
    return [*SIMLAB, "run", str(PLAN.files[wildcards.study]), "--recompute", *PLAN.flags(threads)]


wildcard_constraints:
    study=one_of(PLAN.names),


rule simulate:
    wildcard_constraints:
        study=one_of(PLAN.whole),
    output:
        TABLES,
        touch(MARK),
    params:
        # Covers the study file, its published values and its code, which Snakemake cannot see.
        digest=lambda wildcards: PLAN.digests[wildcards.study],
        command=run_command,
    threads: PLAN.threads
    shell:
        "{params.command:q} --out results/{wildcards.study:q} > /dev/null"


rule part:
    wildcard_constraints:
        study=one_of(PLAN.split),
        part="[0-9]+",
    output:
        touch(f"{PART}/.simulated"),
    params:
        digest=lambda wildcards: PLAN.digests[wildcards.study],
        command=run_command,
        folder=PART,
    threads: PLAN.threads
    shell:
        "{params.command:q} --part {wildcards.part}/{PLAN.parts} --out {params.folder:q} > /dev/null"


rule merge:
    wildcard_constraints:
        study=one_of(PLAN.split),
    input:
        expand(rules.part.output, part=range(1, PLAN.parts + 1), allow_missing=True),
    output:
        TABLES,
        touch(MARK),
    params:
        folders=expand(PART, part=range(1, PLAN.parts + 1), allow_missing=True),
    shell:
        "{SIMLAB:q} merge {params.folders:q} --recompute --out results/{wildcards.study:q} > /dev/null"


rule tables:
    input:
        TABLES,
        MARK,
    output:
        "results/{study}/tables.txt",
    shell:
        "{SIMLAB:q} status results/{wildcards.study:q} > {output:q}"


rule report:
    input:
        TABLES,
        MARK,
    output:
        "results/{study}/report.html",
    shell:
        "{SIMLAB:q} report results/{wildcards.study:q} > /dev/null"


rule index:
    input:
        expand("results/{study}/report.html", study=PLAN.names),
    output:
        "results/index.html",
    params:
        folders=expand("results/{study}", study=PLAN.names),
    shell:
        "{SIMLAB:q} report {params.folders:q} --index {output:q} > /dev/null"


rule archive_of_study:
    input:
        TABLES,
        MARK,
    output:
        "results/{study}.zip",
    params:
        study=lambda wildcards: str(PLAN.files[wildcards.study]),
    shell:
        "{SIMLAB:q} archive results/{wildcards.study:q} --study {params.study:q} --out {output:q}"


if "archive" not in TAKEN:

    rule archive:
        localrule: True
        input:
            ARCHIVES,


if "verify" not in TAKEN:

    # It has no output, so it computes again whenever it is named.
    rule verify:
        input:
            ARCHIVES,
        threads: PLAN.threads
        run:
            for archive in input:
                shell("{SIMLAB:q} verify {archive:q} --workers {threads} {PLAN.verify_flags:q}")
