"""Takes each of STUDY_FILES from its run to its report, with an index over them all."""

import re
import sys
from pathlib import Path

from dgp.errors import InputError
from simlab.workflow.commands import command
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
# The folder of one part of a study that is split.
PART = f"results/{{study}}.parts/{{part}}-of-{PLAN.parts}"
# For the Snakefile's first rule, since an included rule cannot be the default target.
REPORTS = ["results/index.html", *expand("results/{study}/tables.txt", study=PLAN.names)]
ARCHIVES = expand("results/{study}.zip", study=PLAN.names)
# A Snakefile that has a rule called archive or verify keeps its own.
TAKEN = re.findall(r"(?m)^\s*rule\s+(\w+)", Path(workflow.main_snakefile).read_text("utf-8"))


def quietly(*words):
    """A simlab command whose output is thrown away."""
    return command([*SIMLAB, *words], quiet=True)


def folder_of(wildcards):
    return f"results/{wildcards.study}"


def run_command(wildcards, threads):
    """The command that runs a whole study, or one part if the rule has that wildcard."""
    words = ["run", PLAN.files[wildcards.study], "--recompute", *PLAN.flags(threads)]
    if "part" not in wildcards.keys():
        return quietly(*words, "--out", folder_of(wildcards))
    share = f"{wildcards.part}/{PLAN.parts}"
    return quietly(*words, "--part", share, "--out", PART.format(**wildcards))


def merge_command(wildcards):
    folders = expand(PART, part=range(1, PLAN.parts + 1), study=wildcards.study)
    return quietly("merge", *folders, "--recompute", "--out", folder_of(wildcards))


def tables_command(wildcards, output):
    return command([*SIMLAB, "status", folder_of(wildcards)], output[0])


def index_command(wildcards, output):
    folders = expand("results/{study}", study=PLAN.names)
    return quietly("report", *folders, "--index", output[0])


def archive_command(wildcards, output):
    study = ["--study", PLAN.files[wildcards.study]]
    return command([*SIMLAB, "archive", folder_of(wildcards), *study, "--out", output[0]])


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
        "{params.command}"


rule part:
    wildcard_constraints:
        study=one_of(PLAN.split),
        part="[0-9]+",
    output:
        touch(f"{PART}/.simulated"),
    params:
        digest=lambda wildcards: PLAN.digests[wildcards.study],
        command=run_command,
    threads: PLAN.threads
    shell:
        "{params.command}"


rule merge:
    wildcard_constraints:
        study=one_of(PLAN.split),
    input:
        expand(rules.part.output, part=range(1, PLAN.parts + 1), allow_missing=True),
    output:
        TABLES,
        touch(MARK),
    params:
        command=merge_command,
    shell:
        "{params.command}"


rule tables:
    input:
        TABLES,
        MARK,
    output:
        "results/{study}/tables.txt",
    params:
        command=tables_command,
    shell:
        "{params.command}"


rule report:
    input:
        TABLES,
        MARK,
    output:
        "results/{study}/report.html",
    params:
        command=lambda wildcards: quietly("report", folder_of(wildcards)),
    shell:
        "{params.command}"


rule index:
    input:
        expand("results/{study}/report.html", study=PLAN.names),
    output:
        "results/index.html",
    params:
        command=index_command,
    shell:
        "{params.command}"


rule archive_of_study:
    input:
        TABLES,
        MARK,
    output:
        "results/{study}.zip",
    params:
        command=archive_command,
    shell:
        "{params.command}"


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
                line = command([*SIMLAB, "verify", archive, "--workers", threads, *PLAN.verify_flags])
                shell("{line}")
