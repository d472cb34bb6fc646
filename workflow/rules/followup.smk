FOLLOWUP = config["followup"]
DRAWS_TABLE = ["results/followup/draws.tsv.gz"] if FOLLOWUP["draws"] else []


rule followup_frequencies:
    input:
        store="work/study/counts",
        model="work/model.npz",
        snps=users_files(FOLLOWUP["snps"]),
    output:
        means="results/followup/means.tsv.gz",
        draws=DRAWS_TABLE,
        indexes=[f"{table}.tbi" for table in ("results/followup/means.tsv.gz", *DRAWS_TABLE)],
    log:
        "logs/followup_frequencies.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=SCAN_MB, runtime=60),
    params:
        settings={"draws": FOLLOWUP["draws"], "seed": config["seed"]},
        files={"snps": FOLLOWUP["snps"]},
        stamps=stamps("followup.snps"),
        version=VERSION,
    script:
        "../scripts/followup_frequencies.py"


rule followup_covariates:
    input:
        model="work/model.npz",
    output:
        covariates="results/followup/covariates.tsv",
    log:
        "logs/followup_covariates.log",
    localrule: True
    conda:
        "../../environment.yml"
    params:
        study={"populations": DESIGN["populations"], "covariates": STUDY.covariates},
        version=VERSION,
    script:
        "../scripts/followup_covariates.py"


rule followup_long_chains:
    input:
        store="work/study/counts",
        model="work/model.npz",
        snps=users_files(FOLLOWUP["snps"]),
    output:
        table="results/followup/long_chains.tsv",
    log:
        "logs/followup_long_chains.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=1000 + PAIRS_MB, runtime=240),
    params:
        covariates=STUDY.covariates,
        settings={"effort": config["scan"]["effort"], "seed": config["seed"]},
        files={"snps": FOLLOWUP["snps"]},
        stamps=stamps("followup.snps"),
        version=VERSION,
    script:
        "../scripts/followup_long_chains.py"
