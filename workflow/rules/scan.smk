# Three sets are scanned alike: the study, simulated neutral SNPs, and the study against random covariates.
SCANS = "study|null|random"
SAMPLING = {"seed": config["seed"], **{key: config["scan"][key] for key in ("effort", "tolerance")}}


rule model:
    input:
        store="work/study/counts",
        omega="work/omega.npy",
        account="work/omega.json",
    output:
        model="work/model.npz",
    log:
        "logs/model.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=SCAN_MB, runtime=15),
    params:
        design=DESIGN,
        beta_bound=config["model"]["beta_bound"],
        whitening=config["model"]["whitening"],
        adjusted_for=list(STUDY.adjusted_for.values()),
        sampler=config["scan"]["sampler"],
        version=VERSION,
    script:
        "../scripts/model.py"


rule scan_chunk:
    input:
        store=scanned_store,
        model="work/model.npz",
    output:
        chunk=temp("work/{scan}/chunks/{chunk}-of-{chunks}.npy"),
    log:
        "logs/scan/{scan}-{chunk}-of-{chunks}.log",
    wildcard_constraints:
        scan=SCANS,
        chunk=r"\d+",
        chunks=r"\d+",
    conda:
        "../../environment.yml"
    resources:
        mem_mb=job_resources(mem_mb=SCAN_MB, runtime=0)["mem_mb"],
        runtime=chunk_minutes,
    params:
        test_types=test_types_of,
        covariates=covariates_of,
        random=random_of,
        sampler=sampler_of,
        settings=SAMPLING,
        version=VERSION,
    script:
        "../scripts/scan_chunk.py"


rule merge:
    input:
        store=scanned_store,
        chunks=chunk_files,
    output:
        scan=directory("work/{scan}/scan"),
    log:
        "logs/scan/{scan}-merge.log",
    wildcard_constraints:
        scan=SCANS,
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=500, runtime=10, runtime_per_gb=2),
    params:
        # Snakemake would not see a change to the chunks' settings once they are deleted.
        test_types=test_types_of,
        covariates=covariates_of,
        random=random_of,
        sampler=sampler_of,
        settings=SAMPLING,
        version=VERSION,
    script:
        "../scripts/merge.py"
