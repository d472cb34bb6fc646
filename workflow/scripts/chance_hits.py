from bayenv_core.findings.chance_hits import count_hits, random_tests, write_hits
from bayenv_core.findings.ranking.null_snps import open_null
from bayenv_core.findings.ranking.ranking import Ranking, rank_tests
from bayenv_core.findings.ranking.scans import open_scans
from bayenv_core.jobs.wrapper import job
from bayenv_core.scans.test_types.base import Cutoffs
from bayenv_core.scans.test_types.registry import plan_tests
from bayenv_core.structure.background import Background

inputs, params = snakemake.input, snakemake.params
null_files = inputs.null_store, inputs.random_null_scan, "work/hits-null.tmp", inputs.model, inputs.account
with job(snakemake.log[0]):
    cutoffs, tests = Cutoffs(**params.cutoffs), plan_tests(**params.tests)
    with open_scans(inputs.store, inputs.scan, "work/hits.tmp") as scans:
        rankings = (Ranking.load(inputs.rankings, test) for test in tests)
        rows = list(count_hits(scans, tests, rankings, "study", cutoffs))
    tests = random_tests(*params.tests["test_types"], inputs.covariates)
    with (
        open_scans(inputs.store, inputs.random_scan, "work/hits.tmp") as scans,
        open_null(*null_files, inputs.controls, **params.calibration) as null,
    ):
        rankings = rank_tests(scans, tests, Background.load(inputs.background).left_out, null, 1)
        rows += count_hits(scans, tests, rankings, "random", cutoffs)
    write_hits(rows, snakemake.output.table)
