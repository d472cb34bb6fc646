from bayenv_core.jobs import job
from bayenv_core.model.spec import Model
from bayenv_core.report.page import Sources, write_report
from bayenv_core.report.summaries import OffsetFiles
from bayenv_core.report.supplement import write_supplement
from bayenv_core.scan.tests import plan_tests
from bayenv_core.study.design import Study

inputs, params = snakemake.input, snakemake.params
offset = OffsetFiles(*map(inputs.get, OffsetFiles._fields)) if inputs.offsets else None
with job(snakemake.log[0]):
    write_report(
        Sources(
            inputs.findings,
            inputs.records,
            inputs.omega,
            inputs.background,
            inputs.samples,
            inputs.explored,
            inputs.genes,
            inputs.chance_hits,
            offset,
            inputs.gene_sets,
            inputs.partition,
            inputs.gradients,
            inputs.comparison,
        ),
        Study.from_dict(params.study),
        plan_tests(**params.tests),
        Model.load(inputs.model),
        params.settings,
        params.warnings,
        snakemake.output.page,
        snakemake.output.figures,
        snakemake.output.conclusion,
    )
    write_supplement(inputs.tables, snakemake.output.supplement)
