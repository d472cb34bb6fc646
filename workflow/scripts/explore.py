from bayenv_core.jobs import job
from bayenv_core.report.explore import write_exploration
from bayenv_core.study.design import Study

params = snakemake.params
with job(snakemake.log[0]):
    inputs, outputs = dict(snakemake.input.items()), dict(snakemake.output.items())
    write_exploration(inputs, Study.from_dict(params.study), params.filters, params.files, outputs)
