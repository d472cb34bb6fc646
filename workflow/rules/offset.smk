SCENARIOS = {scenario["stem"]: name for name, scenario in STUDY.scenarios.items()}
MAPPED = [stem for stem, name in SCENARIOS.items() if STUDY.scenarios[name]["mapped"]]
OFFSET_COVARIATES = next((list(scenario["values"]) for scenario in STUDY.scenarios.values()), [])
OFFSET_RESULTS = [
    *(["results/covariates.tsv"] if config["rasters"] else []),
    *(f"results/offset/{stem}.tsv" for stem in SCENARIOS),
    *(f"results/offset/{stem}.tif" for stem in MAPPED),
]
OFFSET_FOR_REPORT = {
    "effects": "work/offset/effects.npz" if SCENARIOS else [],
    "offsets": [f"results/offset/{stem}.tsv" for stem in SCENARIOS],
    "importance": [f"results/offset/importance/{stem}.tsv" for stem in SCENARIOS],
    "seed_sources": [f"results/offset/seed_sources/{stem}.tsv" for stem in SCENARIOS],
    "pictures": [f"work/offset/pictures/{stem}.npz" for stem in MAPPED],
}
OFFSET_MB = 1000 + len(OFFSET_COVARIATES) ** 2 // 150


rule raster_covariates:
    output:
        table="results/covariates.tsv",
    log:
        "logs/raster_covariates.log",
    localrule: True
    conda:
        "../../environment.yml"
    params:
        study={
            "populations": DESIGN["populations"],
            "coordinates": STUDY.coordinates,
            "covariates": STUDY.covariates,
        },
        version=VERSION,
    script:
        "../scripts/raster_covariates.py"


rule offset_effects:
    input:
        store="work/study/counts",
        findings="work/findings",
    output:
        effects="work/offset/effects.npz",
    log:
        "logs/offset_effects.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=OFFSET_MB, runtime=20 + len(OFFSET_COVARIATES) // 10, runtime_per_gb=10),
    params:
        covariates=[[name, STUDY.covariates[name]] for name in OFFSET_COVARIATES],
        adjusted_for=list(STUDY.adjusted_for.values()),
        seed=config["seed"],
        version=VERSION,
    script:
        "../scripts/offset_effects.py"


rule offset_tables:
    input:
        effects="work/offset/effects.npz",
    output:
        offsets="results/offset/{scenario}.tsv",
        importance="results/offset/importance/{scenario}.tsv",
        sources="results/offset/seed_sources/{scenario}.tsv",
        covariates="results/offset/covariates/{scenario}.tsv",
    log:
        "logs/offset_tables/{scenario}.log",
    wildcard_constraints:
        scenario="[^/]+",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=OFFSET_MB, runtime=15),
    params:
        study=lambda wildcards: {
            "populations": DESIGN["populations"],
            "coordinates": STUDY.coordinates,
            "covariates": STUDY.scenarios[SCENARIOS[wildcards.scenario]]["values"],
        },
        version=VERSION,
    script:
        "../scripts/offset_tables.py"


rule offset_map:
    input:
        effects="work/offset/effects.npz",
        today=users_files(*config["rasters"]),
        new=lambda wildcards: users_files(*config["offset"]["scenarios"][SCENARIOS[wildcards.scenario]]),
    output:
        masked="results/offset/{scenario}.tif",
        unmasked="results/offset/unmasked/{scenario}.tif",
        picture="work/offset/pictures/{scenario}.npz",
    log:
        "logs/offset_map/{scenario}.log",
    wildcard_constraints:
        scenario="[^/]+",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=1000 + OFFSET_MB, runtime=30, runtime_per_gb=20),
    params:
        study=lambda wildcards: {
            "bands": STUDY.scenarios[SCENARIOS[wildcards.scenario]]["bands"],
            "coordinates": STUDY.coordinates,
        },
        stamps=lambda wildcards: stamps("rasters", f"offset.scenarios.{SCENARIOS[wildcards.scenario]}"),
        version=VERSION,
    script:
        "../scripts/offset_map.py"
