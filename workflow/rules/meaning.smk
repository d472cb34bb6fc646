from bayenv_core.results.partition import LEAST_POPULATIONS

HAS_PARTITION = STUDY.covariates and len(DESIGN["populations"]) >= LEAST_POPULATIONS
MEANING_FOR_REPORT = {
    "gene_sets": "work/gene_sets/account.json" if config["gene_sets"] else [],
    "partition": "work/partition.json" if HAS_PARTITION else [],
    "gradients": "work/gradients" if STUDY.bands else [],
}
SET_FILES = {
    "sets": config["gene_sets"],
    "ontology": config["ontology"],
    "annotation": config["regions"]["annotation"],
}
MEANING_RESULTS = [
    *(["results/gene_sets.tsv"] if config["gene_sets"] else []),
    *(["results/partition.tsv", "results/partition_predictors.tsv"] if HAS_PARTITION else []),
    *(["results/gradients"] if STUDY.bands else []),
]


rule join_gene_sets:
    input:
        users_files(*SET_FILES.values()),
        genes="work/genes.json",
    output:
        sets="work/gene_sets/sets.json",
    log:
        "logs/join_gene_sets.log",
    priority: 10  # names that do not join should stop the run before the scan
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=3000, runtime=30),
    params:
        files=SET_FILES,
        stamps=stamps("gene_sets", "ontology", "regions.annotation"),
        version=VERSION,
    script:
        "../scripts/join_gene_sets.py"


rule gene_sets:
    input:
        store="work/study/counts",
        findings="work/findings",
        background="work/study/background.npz",
        genes="work/genes.json",
        sets="work/gene_sets/sets.json",
    output:
        table="results/gene_sets.tsv",
        account="work/gene_sets/account.json",
    log:
        "logs/gene_sets.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=1500, runtime=20),
    params:
        fdr=config["candidates"]["fdr"],
        version=VERSION,
    script:
        "../scripts/gene_sets.py"


rule partition:
    input:
        store="work/study/counts",
        background="work/study/background.npz",
        findings="work/findings",
        model="work/model.npz",
    output:
        table="results/partition.tsv",
        predictors="results/partition_predictors.tsv",
        account="work/partition.json",
    log:
        "logs/partition.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=1500 + PAIRS_MB, runtime=15, runtime_per_gb=2),
    params:
        study={
            "covariates": STUDY.covariates,
            "coordinates": STUDY.coordinates,
            "adjusted_for": STUDY.adjusted_for,
            "seed": config["seed"],
        },
        version=VERSION,
    script:
        "../scripts/partition.py"


rule gradients:
    input:
        store="work/study/counts",
        findings="work/findings",
        model="work/model.npz",
        rasters=users_files(*config["rasters"]),
    output:
        results=directory("results/gradients"),
        summaries=directory("work/gradients"),
    log:
        "logs/gradients.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=2000 + PAIRS_MB, runtime=30, runtime_per_gb=20),
    params:
        study={"covariates": STUDY.covariates, "bands": STUDY.bands, "coordinates": STUDY.coordinates},
        stamps=stamps("rasters"),
        version=VERSION,
    script:
        "../scripts/gradients.py"
