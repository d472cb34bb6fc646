from bayenv_core.counts.convert import count_parts, part_inputs, reading_filters
from bayenv_core.variants.formats import has_calls

READING = {key: config[key] for key in ("variants", "snp_map", "reference", "filters")}
READING_STAMPS = stamps("variants", "snp_map", "reference", "filters.regions", "filters.exclude_regions")
COUNT_PARTS = count_parts(config, VARIANT_FORMAT)
# Calls are kept as they were read, so that a filter on samples or SNPs can change with no reading.
KEEP_OR_NOT = (lambda path: path) if has_calls(VARIANT_FORMAT, STUDY.design) else temp


rule convert:
    input:
        variants=lambda wildcards: users_files(
            *part_inputs(config, VARIANT_FORMAT, int(wildcards.part), COUNT_PARTS)
        ),
    output:
        part=KEEP_OR_NOT(directory("work/study/converted/{part}")),
    log:
        "logs/convert/{part}.log",
    wildcard_constraints:
        part=r"\d+",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=1500, runtime=20, runtime_per_gb=20),
    params:
        config=READING | {"filters": reading_filters(config["filters"], VARIANT_FORMAT, STUDY.design)},
        design=PLAN.reading,
        format=VARIANT_FORMAT,
        parts=COUNT_PARTS,
        stamps=READING_STAMPS,
        version=VERSION,
    script:
        "../scripts/convert.py"


checkpoint counts:
    input:
        parts=expand("work/study/converted/{part}", part=range(COUNT_PARTS)),
    output:
        store=directory("work/study/counts"),
        account="work/study/records.json",
    log:
        "logs/counts.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=1500, runtime=60),
    params:
        config=READING,
        design=DESIGN,
        format=VARIANT_FORMAT,
        stamps=READING_STAMPS,
        version=VERSION,
    script:
        "../scripts/counts.py"


rule count_tables:
    input:
        store="work/study/counts",
        account="work/study/records.json",
    output:
        counts="results/counts.tsv.gz",
        index="results/counts.tsv.gz.tbi",
        records="results/records.tsv",
    log:
        "logs/count_tables.log",
    conda:
        "../../environment.yml"
    resources:
        **job_resources(mem_mb=1000, runtime=10, runtime_per_gb=2),
    params:
        version=VERSION,
    script:
        "../scripts/count_tables.py"
