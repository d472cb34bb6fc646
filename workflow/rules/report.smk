RANDOM_COVARIATES = config["calibration"]["null_covariates"]
CHANCE_HITS = "results/null_covariates.tsv" if RANDOM_COVARIATES and RANDOM_TEST_TYPES else []
GENES = "work/genes.json" if config["regions"]["annotation"] else []
SUPPLEMENT_TABLES = [
    *(f"results/{name}.tsv" for name in ("loci", "suggestive", "blocks", "detectable")),
    *EXPLORED.values(),
    *COMPARISON_SUMMARY.values(),
    "results/records.tsv",
    *(path for path in MEANING_RESULTS if path in ("results/gene_sets.tsv", "results/partition.tsv")),
    *([CHANCE_HITS] if CHANCE_HITS else []),
]


rule genes:
    input:
        annotation=users_files(config["regions"]["annotation"]),
        store="work/study/counts",
    output:
        genes="work/genes.json",
    log:
        "logs/genes.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=1500, runtime=20),
    params:
        files={"annotation": config["regions"]["annotation"]},
        stamps=stamps("regions.annotation"),
        version=VERSION,
    script:
        "../scripts/genes.py"


rule findings:
    input:
        store="work/study/counts",
        scan="work/study/scan",
        rankings="work/rankings",
        background="work/study/background.npz",
        null_store=NULL_STORE,
        controls=NEUTRAL_STORE,
        model="work/model.npz",
        genes=GENES,
        comparison=COMPARISON,
    output:
        **COMPARISON_SUMMARY,
        loci="results/loci.tsv",
        suggestive="results/suggestive.tsv",
        blocks="results/blocks.tsv",
        detectable="results/detectable.tsv",
        candidates=directory("results/candidates"),
        regions=directory("results/regions"),
        tracks=directory("results/tracks"),
        summaries=directory("work/findings"),
    log:
        "logs/findings.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(
            mem_mb=SCAN_MB,
            mem_mb_per_gb=TABLE_MB_PER_GB,
            runtime=findings_minutes(10_000) + 20,
            runtime_per_gb=findings_minutes(SNPS_PER_GB),
        ),
    params:
        tests=TEST_PLAN,
        settings={
            "tail": config["candidates"]["tail"],
            "fdr": config["candidates"]["fdr"],
            "by": config["regions"]["by"],
            "window": config["regions"]["window"],
        },
        sexes=SEXES,
        sampling=SAMPLING | {"sampler": config["scan"]["sampler"]},
        version=VERSION,
    script:
        "../scripts/findings.py"


rule chance_hits:
    input:
        store="work/study/counts",
        scan="work/study/scan",
        rankings="work/rankings",
        background="work/study/background.npz",
        null_store=NULL_STORE,
        controls=NEUTRAL_STORE,
        model="work/model.npz",
        account="work/omega.json",
        random_scan="work/random/scan",
    output:
        table="results/null_covariates.tsv",
    log:
        "logs/chance_hits.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(
            mem_mb=SCAN_MB,
            runtime=20
            + MINUTES_PER_SECOND
            * (SCAN_COST.tails(RANDOM_COVARIATES) + SCAN_COST.null_scan(20_000, RANDOM_COVARIATES)),
            mem_mb_per_gb=TABLE_MB_PER_GB,
            runtime_per_gb=10,
        ),
    params:
        calibration=CALIBRATION,
        random=RANDOM,
        tests=TEST_PLAN | {"test_types": RANDOM_TEST_TYPES},
        cutoffs={"tail": config["candidates"]["tail"], "fdr": config["candidates"]["fdr"]},
        version=VERSION,
    script:
        "../scripts/chance_hits.py"


rule report:
    input:
        **OFFSET_FOR_REPORT,
        **MEANING_FOR_REPORT,
        findings="work/findings",
        records="work/study/records.json",
        model="work/model.npz",
        omega="work/omega.json",
        background="work/study/background.json",
        samples="work/study/samples.json",
        explored="work/study/explored.html",
        tables=SUPPLEMENT_TABLES,
        genes=GENES,
        chance_hits=CHANCE_HITS,
        comparison=COMPARISON,
    output:
        page="results/report.html",
        supplement="results/supplement.xlsx",
        figures=directory("results/figures"),
        conclusion="work/conclusion.txt",
    log:
        "logs/report.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=1500 + PAIRS_MB, runtime=15 + len(STUDY.covariates) // 10),
    params:
        study=asdict(STUDY),
        tests=TEST_PLAN,
        settings=dict(config),
        warnings=lambda wildcards: PLAN.warnings,  # in a bare list, braces would be wildcards
        version=VERSION,
    script:
        "../scripts/report.py"
