from dataclasses import asdict

from bayenv_core import __version__ as VERSION
from bayenv_core.runner.launch import plan_run
from bayenv_core.jobs.wrapper import job_resources

# Rules pass their numbers in one dict: Snakemake compares params as a set, and would miss a swap.
PLAN = plan_run(workflow, config)
config = PLAN.config
STUDY = PLAN.study
DESIGN = asdict(STUDY.design)
SEXES = {"females": STUDY.females, "samples": DESIGN["samples"] if STUDY.females else None}
VARIANT_FORMAT = PLAN.format
CHECK_WARNINGS = PLAN.warnings


def stamps(*keys):
    """A param for the files of these config keys, so that any change to one reruns the rule."""
    return {key: PLAN.stamps[key] for key in keys}
