from dataclasses import asdict

from bayenv_core import __version__ as VERSION
from bayenv_core.jobs import job_resources
from bayenv_core.run.plan import begin_run, plan_run

# Rules pass their values in dicts. Snakemake compares params as a set, and would miss a swap. It would also
# take the braces in a bare string, such as a covariate's name, for wildcards.
PLAN = plan_run(config, workflow.configfiles)
config = PLAN.config
STUDY = PLAN.study
DESIGN = asdict(STUDY.design)
SEXES = {"females": STUDY.females, "samples": DESIGN["samples"] if STUDY.females else None}
VARIANT_FORMAT = PLAN.format
PAIRS_MB = len(DESIGN["populations"]) ** 2 // 10_000  # for the matrices that have a row for each population


def stamps(*keys):
    """A param for the files of these config keys, so that any change to one reruns the rule."""
    return {key: PLAN.stamps[key] for key in keys}


def users_files(*paths):
    """The user's files as a rule's input, less any with braces in its name. Scripts get the names as params."""
    return [path for path in paths if path and "{" not in path]
