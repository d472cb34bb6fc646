from bayenv_core.findings.job import write_findings
from bayenv_core.findings.per_test import Settings
from bayenv_core.findings.ranking.scans import open_scans
from bayenv_core.jobs.wrapper import job
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.quality.snps import sexes_of
from bayenv_core.scans.test_types.registry import plan_tests
from bayenv_core.structure.background import Background

inputs, params = snakemake.input, snakemake.params
with job(snakemake.log[0]), open_scans(inputs.store, inputs.scan, "work/findings.tmp") as scans:
    write_findings(
        scans,
        inputs.rankings,
        Background.load(inputs.background),
        Model.load(inputs.model),
        plan_tests(**params.tests),
        Settings(**params.settings, sampling=Sampling(**params.sampling)),
        inputs.genes,
        dict(snakemake.output.items()),
        inputs.null_store,
        inputs.controls,
        sexes_of(scans.store, **params.sexes),
    )
