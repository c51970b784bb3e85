"""Runs and reports the studies in experiments/. docs/clusters.md has the options."""

import sys

from simlab.workflow import RULES

if "reps" in config and "reference" in sys.argv:
    sys.exit("Snakefile: error: references are of full runs. Leave out reps.")

STUDY_FILES = ["experiments/*.toml"]
KEEP_REFERENCE = f"{workflow.basedir}/experiments/analysis/keep_reference.py"


include: RULES


rule all:
    input:
        REPORTS,


# The references are committed, so they are not outputs. The rule runs whenever it is named.
rule reference:
    localrule: True
    input:
        expand([*TABLES, MARK], study=PLAN.names),
    params:
        command=lambda wildcards: command([sys.executable, KEEP_REFERENCE, *PLAN.names]),
    shell:
        "{params.command}"
