from bayenv_core.findings.ranking.null_snps import open_null
from bayenv_core.findings.ranking.ranking import rank_tests, write_rankings
from bayenv_core.findings.ranking.scans import open_scans
from bayenv_core.jobs.wrapper import job
from bayenv_core.scans.test_types.registry import plan_tests
from bayenv_core.structure.background import Background

inputs, params = snakemake.input, snakemake.params
null_files = inputs.null_store, inputs.null_scan, "work/calibrate-null.tmp", inputs.model, inputs.account
with (
    job(snakemake.log[0]),
    open_scans(inputs.store, inputs.scan, "work/calibrate.tmp") as scans,
    open_null(*null_files, inputs.controls, **params.calibration) as null,
):
    tests, left_out = plan_tests(**params.tests), Background.load(inputs.background).left_out
    rankings = rank_tests(scans, tests, left_out, null, params.frequency_bins)
    write_rankings(rankings, tests, snakemake.output.rankings)
