from bayenv_core.findings.ranking.scans import open_scans
from bayenv_core.findings.snp_tables import write_tables
from bayenv_core.jobs.wrapper import job
from bayenv_core.scans.test_types.registry import plan_tests

inputs = snakemake.input
with job(snakemake.log[0]), open_scans(inputs.store, inputs.scan, "work/rank.tmp") as scans:
    write_tables(scans, inputs.rankings, plan_tests(**snakemake.params.tests), snakemake.output.tables)
