from bayenv_core.jobs import job
from bayenv_core.linkage.background import Background
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.quality.snps import sexes_of
from bayenv_core.results.findings import write_findings
from bayenv_core.results.per_test import Settings
from bayenv_core.scan.chunks import Scans
from bayenv_core.scan.tests import plan_tests

inputs, params = snakemake.input, snakemake.params
with job(snakemake.log[0]):
    scans = Scans(inputs.store, inputs.scan)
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
        inputs.comparison,
    )
