from bayenv_core.counts.convert import control_reading
from bayenv_core.counts.convert import part_inputs
from bayenv_core.run.forecast import omega_megabytes, omega_seconds

OMEGA = config["omega"]
SHAPE = config["model"]["ancestral_shape"]
ESTIMATING = not OMEGA["file"] or SHAPE == "estimate"
OWN_CONTROLS = OMEGA["control_list"] or OMEGA["control_file"]
CHOICE = {"wanted": OMEGA["control_snps"], "distance": OMEGA["min_distance"]}
TRIM = OMEGA["trim"] and not OWN_CONTROLS and not OMEGA["file"]

# A user's own controls may be any number, so requests also grow with the size of the input.
OMEGA_SIZE = OMEGA, OMEGA["control_snps"], len(DESIGN["populations"])
OMEGA_MB = 700 + 1.3 * omega_megabytes(*OMEGA_SIZE, PLAN.genotyped)
OMEGA_MINUTES = 3 * omega_seconds(*OMEGA_SIZE, longest=True) / 60 * (1 + PLAN.genotyped / 20 / OMEGA_SIZE[2])
OMEGA_GB = 8e-9 * OMEGA["control_snps"] * len(DESIGN["populations"])


if OMEGA["control_file"]:
    CONTROL_READING = control_reading(config, VARIANT_FORMAT)
    CHOICE = {"wanted": 2**62, "distance": 0}  # all of them

    rule count_controls:
        input:
            variants=users_files(*part_inputs(CONTROL_READING, VARIANT_FORMAT, 0, 1)),
        output:
            store=directory("work/control_file/counts"),
            account="work/control_file/records.json",
        log:
            "logs/count_controls.log",
        conda:
            "../../environment.yml"
        resources:
            **job_resources(mem_mb=1500, runtime=20, runtime_per_gb=20),
        params:
            config=CONTROL_READING,
            design=DESIGN,
            stamps=stamps("omega.control_file"),
            version=VERSION,
        script:
            "../scripts/count_controls.py"


rule controls:
    input:
        store="work/control_file/counts" if OMEGA["control_file"] else "work/study/counts",
        control_list=users_files(OMEGA["control_list"]),
        background="work/study/background.npz" if TRIM else [],
    output:
        store=directory("work/controls/counts"),
        account="work/controls/account.json",
        table="results/control_snps.tsv",
    log:
        "logs/controls.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=OMEGA_MB, runtime=10, runtime_per_gb=2),
    params:
        settings=CHOICE,
        files={"control_list": OMEGA["control_list"]},
        stamps=stamps("omega.control_list"),
        version=VERSION,
    script:
        "../scripts/controls.py"


rule omega:
    input:
        store="work/controls/counts" if ESTIMATING else [],
        controls="work/controls/account.json" if ESTIMATING else [],
        given=users_files(OMEGA["file"]),
    output:
        table="results/omega.tsv",
        matrix="work/omega.npy",
        account="work/omega.json",
    log:
        "logs/omega.log",
    conda:
        "../../environment.yml"
    threads: OMEGA["chains"] if ESTIMATING else 1
    resources:
        **job_resources(
            mem_mb=1000 + PAIRS_MB,
            runtime=15,
            mem_mb_per_gb=(OMEGA_MB - 700) / OMEGA_GB,
            runtime_per_gb=OMEGA_MINUTES / OMEGA_GB,
        ),
    params:
        design=DESIGN,
        settings={"shape": SHAPE, "estimator": OMEGA["estimator"]},
        sampling={"chains": OMEGA["chains"], "sweeps": OMEGA["sweeps"], "seed": config["seed"]},
        files={"given": OMEGA["file"]},
        stamps=stamps("omega.file"),
        version=VERSION,
    script:
        "../scripts/omega.py"
