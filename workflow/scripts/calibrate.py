from bayenv_core.jobs import job
from bayenv_core.linkage.background import Background
from bayenv_core.scan.chunks import Scans
from bayenv_core.scan.tests import plan_tests
from bayenv_core.significance.p_values import open_null
from bayenv_core.significance.ranks import rank_tests, write_rankings

inputs, params = snakemake.input, snakemake.params
with job(snakemake.log[0]):
    scans, null = Scans(inputs.store, inputs.scan), None
    if inputs.null_scan:
        scanned = Scans(inputs.null_store, inputs.null_scan)
        null = open_null(scanned, inputs.model, inputs.account, inputs.controls, **params.calibration)
    tests, left_out = plan_tests(**params.tests), Background.load(inputs.background).left_out
    rankings = rank_tests(scans, tests, left_out, null, params.frequency_bins)
    write_rankings(rankings, tests, snakemake.output.rankings)
