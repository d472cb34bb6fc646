def all_results():
    tables = "counts.tsv.gz records.tsv omega.tsv loci.tsv suggestive.tsv blocks.tsv detectable.tsv"
    names = [
        *tables.split(),
        "candidates",
        "regions",
        "tracks",
        "figures",
        "report.html",
        "explore.html",
        "supplement.xlsx",
    ]
    targets = [*(f"results/{name}" for name in names), *EXPLORED.values(), *TEST_TABLES, CHANCE_HITS]
    targets += OFFSET_RESULTS + MEANING_RESULTS
    if COMPARED:
        targets += ["results/comparison/snps.tsv.gz", "results/comparison/summary.tsv"]
    if FOLLOWUP["snps"]:
        targets += ["results/followup/means.tsv.gz", "results/followup/covariates.tsv", *DRAWS_TABLE]
        if FOLLOWUP["sampler"] == "plain":
            targets.append("results/followup/long_chains.tsv")
    return targets
