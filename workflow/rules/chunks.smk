from bayenv_core.counts.store import CountStore
from bayenv_core.scan.cost import (
    TABLE_BYTES,
    ScanCost,
    bayes_factor_tests,
    chunk_count,
    data_cost,
    null_count,
)
from bayenv_core.scan.tests import TEST_TYPES, chosen_types, plan_tests

CHOSEN_TEST_TYPES = chosen_types(config["scan"]["tests"], len(STUDY.covariates))
TEST_PLAN = {"test_types": CHOSEN_TEST_TYPES, "covariates": STUDY.covariates, "file_names": STUDY.file_names}
TESTS = plan_tests(**TEST_PLAN)
# Random covariates get one kind of test: the paper's, unless it is off.
RANDOM_TEST_TYPES = [name for name in CHOSEN_TEST_TYPES if TEST_TYPES[name].per_covariate][-1:]
RANDOM = {"count": config["calibration"]["null_covariates"], "seed": config["seed"]}

DATA_COST = data_cost(STUDY.design.are_pools, PLAN.genotyped)
SCAN_COST = ScanCost(len(DESIGN["populations"]), config["scan"], DATA_COST, factors=PLAN.factors)
BF_TESTS = bayes_factor_tests(CHOSEN_TEST_TYPES, len(STUDY.covariates))
# A SNP on the long grid has many more nodes than most.
SCAN_MB = 1180 + SCAN_COST.megabytes(nodes=70)
MINUTES_PER_SECOND = 5 / 60  # asked of a cluster, per second forecast: a node may be slow, or need float64


def scanned_store(wildcards):
    return "work/null/counts" if wildcards.scan == "null" else "work/study/counts"


def sampler_of(wildcards):
    return config["scan"]["sampler"] if wildcards.scan == "study" else "fast"


def scan_size(wildcards):
    """The number of chunks, and the CPU seconds of each."""
    snps = CountStore(checkpoints.counts.get().output.store).snps
    if wildcards.scan == "null":
        snps = null_count(config["calibration"]["null_snps"], snps, SCAN_COST.populations)
        seconds = SCAN_COST.null_scan(snps, BF_TESTS)
    else:
        tests = config["calibration"]["null_covariates"] if wildcards.scan == "random" else BF_TESTS
        seconds = SCAN_COST.scan(snps, tests, sampler_of(wildcards))
    chunks = chunk_count(config["scan"]["chunks"], snps, seconds)
    return chunks, seconds / chunks


def chunk_files(wildcards):
    chunks = scan_size(wildcards)[0]
    return [f"work/{wildcards.scan}/chunks/{chunk}-of-{chunks}.npy" for chunk in range(chunks)]


def chunk_minutes(wildcards, attempt):
    return int(10 + MINUTES_PER_SECOND * scan_size(wildcards)[1]) * 2 ** (attempt - 1)


def covariates_of(wildcards):
    return [] if wildcards.scan == "random" else list(STUDY.covariates.values())


def random_of(wildcards):
    return RANDOM if wildcards.scan == "random" else None


def test_types_of(wildcards):
    return RANDOM_TEST_TYPES if wildcards.scan == "random" else CHOSEN_TEST_TYPES


def findings_minutes(snps):
    return MINUTES_PER_SECOND * SCAN_COST.findings(snps, BF_TESTS)
