from bayenv_core.comparison import METHODS

COMPARED = config["comparison"]["methods"]
COMPARISON = "work/comparison" if COMPARED else []
COMPARISON_SUMMARY = {"comparison": "results/comparison/summary.tsv"} if COMPARED else {}


rule compare:
    input:
        store="work/study/counts",
    output:
        table="results/comparison/snps.tsv.gz",
        index="results/comparison/snps.tsv.gz.tbi",
        folder=directory("work/comparison"),
    log:
        "logs/compare.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=1200 + PAIRS_MB, runtime=30, runtime_per_gb=20),
    params:
        study={
            "covariates": STUDY.covariates,
            "adjusted_for": list(STUDY.adjusted_for.values()),
            "pools": DESIGN["pool_chromosomes"],
        },
        settings={
            "methods": COMPARED or list(METHODS),
            "factors": config["comparison"]["factors"],
            "fdr": config["candidates"]["fdr"],
            "seed": config["seed"],
        },
        version=VERSION,
    script:
        "../scripts/compare.py"
