from pathlib import Path
from tempfile import TemporaryDirectory

from bayenv_core.jobs import job
from bayenv_core.linkage.background import Background
from bayenv_core.model.spec import Model
from bayenv_core.scan.chunks import Scans
from bayenv_core.scan.tests import Cutoffs, plan_tests
from bayenv_core.significance.p_values import open_null
from bayenv_core.significance.random_covariates import count_hits, random_tests, scan_null_snps, write_hits
from bayenv_core.significance.ranks import Ranking, rank_tests

inputs, params = snakemake.input, snakemake.params
with job(snakemake.log[0]), TemporaryDirectory() as scratch:
    cutoffs, tests, model = Cutoffs(**params.cutoffs), plan_tests(**params.tests), Model.load(inputs.model)
    rankings = (Ranking.load(inputs.rankings, test) for test in tests)
    rows = list(count_hits(Scans(inputs.store, inputs.scan), tests, rankings, "study", cutoffs))
    tests, null = random_tests(*params.tests["test_types"], model, **params.random), None
    if inputs.null_store:
        scanned = scan_null_snps(inputs.null_store, model, tests, params.random["seed"], Path(scratch))
        null = open_null(scanned, inputs.model, inputs.account, inputs.controls, **params.calibration)
    scans = Scans(inputs.store, inputs.random_scan)
    rankings = rank_tests(scans, tests, Background.load(inputs.background).left_out, null, 1)
    write_hits([*rows, *count_hits(scans, tests, rankings, "random", cutoffs)], snakemake.output.table)
