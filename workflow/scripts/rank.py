from bayenv_core.jobs import job
from bayenv_core.results.per_test import write_tables
from bayenv_core.scan.chunks import Scans
from bayenv_core.scan.tests import plan_tests

inputs = snakemake.input
with job(snakemake.log[0]):
    scans = Scans(inputs.store, inputs.scan)
    write_tables(scans, inputs.rankings, plan_tests(**snakemake.params.tests), snakemake.output.tables)
