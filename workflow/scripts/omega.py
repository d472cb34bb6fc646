from pathlib import Path

from bayenv_core.jobs import job
from bayenv_core.omega.estimate import ChainPlan, write_structure
from bayenv_core.study.design import Design

inputs, params = snakemake.input, snakemake.params
with job(snakemake.log[0]):
    write_structure(
        Path(inputs.store).parent if inputs.store else None,
        params.files["given"],
        Design(**params.design),
        params.settings["shape"],
        params.settings["estimator"],
        ChainPlan(**params.sampling, threads=snakemake.threads),
        dict(snakemake.output.items()),
    )
