TEST_TABLES = [test.table for test in TESTS]
SNPS_PER_GB = 1e9 / (40 + 8 * SCAN_COST.populations + 12 * BF_TESTS)  # of the counts and the scan
TABLE_MB_PER_GB = SNPS_PER_GB * TABLE_BYTES / 1e6
NULL_SCAN = "work/null/scan" if config["calibration"]["null_snps"] else []
NULL_STORE = "work/null/counts" if NULL_SCAN else []
NEUTRAL_STORE = "work/controls/counts" if OWN_CONTROLS else []
CALIBRATION = {"fit_to_bulk": config["calibration"]["fit_to_bulk"], "seed": config["seed"]}


rule null_snps:
    input:
        store="work/study/counts",
        model="work/model.npz",
        account="work/omega.json",
    output:
        store=directory("work/null/counts"),
    log:
        "logs/null_snps.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=1000 + PAIRS_MB, runtime=30),
    params:
        settings={
            "snps": config["calibration"]["null_snps"],
            "min_maf": config["filters"]["min_maf"],
            "min_mac": config["filters"]["min_mac"],
            "seed": config["seed"],
        },
        version=VERSION,
    script:
        "../scripts/null_snps.py"


rule calibrate:
    input:
        store="work/study/counts",
        scan="work/study/scan",
        background="work/study/background.npz",
        null_scan=NULL_SCAN,
        null_store=NULL_STORE,
        controls=NEUTRAL_STORE,
        model="work/model.npz",
        account="work/omega.json",
    output:
        rankings=directory("work/rankings"),
    log:
        "logs/calibrate.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(
            mem_mb=SCAN_MB,
            runtime=20 + MINUTES_PER_SECOND * SCAN_COST.tails(BF_TESTS),
            mem_mb_per_gb=TABLE_MB_PER_GB / 3,
            runtime_per_gb=10,
        ),
    params:
        tests=TEST_PLAN,
        frequency_bins=config["candidates"]["frequency_bins"],
        calibration=CALIBRATION,
        version=VERSION,
    script:
        "../scripts/calibrate.py"


rule rank:
    input:
        store="work/study/counts",
        scan="work/study/scan",
        rankings="work/rankings",
    output:
        tables=TEST_TABLES,
        indexes=[f"{table}.tbi" for table in TEST_TABLES],
    log:
        "logs/rank.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=1000, runtime=20, mem_mb_per_gb=TABLE_MB_PER_GB, runtime_per_gb=20),
    params:
        tests=TEST_PLAN,
        version=VERSION,
    script:
        "../scripts/rank.py"
