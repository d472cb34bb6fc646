def all_results():
    names = "counts.tsv.gz records.tsv blocks.tsv omega.tsv loci.tsv candidates regions tracks figures report.html"
    targets = [*(f"results/{name}" for name in names.split()), *TEST_TABLES, CHANCE_HITS]
    targets += OFFSET_RESULTS + MEANING_RESULTS
    if FOLLOWUP["snps"]:
        targets += ["results/followup/means.tsv.gz", "results/followup/covariates.tsv", *DRAWS_TABLE]
        if FOLLOWUP["sampler"] == "plain":
            targets.append("results/followup/long_chains.tsv")
    return targets
