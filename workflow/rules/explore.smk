EXPLORED = {name: f"results/{name}.tsv" for name in ("samples", "diversity", "fst", "karyotypes")}


rule background:
    input:
        store="work/study/counts",
    output:
        background="work/study/background.npz",
        account="work/study/background.json",
    log:
        "logs/background.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=1000 + PAIRS_MB, runtime=10, runtime_per_gb=2),
    params:
        sexes=SEXES,
        version=VERSION,
    script:
        "../scripts/background.py"


rule look_at_data:
    input:
        store="work/study/counts",
        records="work/study/records.json",
        background="work/study/background.npz",
        account="work/study/background.json",
    output:
        **EXPLORED,
        page="results/explore.html",
        section="work/study/explored.html",
        account="work/study/samples.json",
    log:
        "logs/explore.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=2500, runtime=20, runtime_per_gb=2),
    params:
        study=asdict(STUDY) | {"notes": [], "warnings": [], "scenarios": {}},
        filters=config["filters"],
        files={"variants": config["variants"], "snp_map": config["snp_map"]},
        version=VERSION,
    script:
        "../scripts/explore.py"


rule explore:
    input:
        *EXPLORED.values(),
        "results/explore.html",
        "results/records.tsv",
    localrule: True
