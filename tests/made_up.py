"""Small studies with made-up scans, for testing what follows the scan."""

import numpy as np
import pandas as pd

from bayenv_core.counts.store import write_store
from bayenv_core.files import remove, write_json
from bayenv_core.io.names import file_stems
from bayenv_core.linkage.background import Background, write_background
from bayenv_core.model.observed import Observed
from bayenv_core.model.simulate import draw_counts, draw_frequencies
from bayenv_core.model.spec import Sampling
from bayenv_core.results.findings import write_findings
from bayenv_core.results.per_test import Settings, write_tables
from bayenv_core.scan.chunks import Scans, append_to_scan
from bayenv_core.scan.measuring import measure, snp_record
from bayenv_core.scan.planning import simulated_block
from bayenv_core.scan.tests import TEST_TYPES, plan_tests
from bayenv_core.significance.p_values import NullSnps
from bayenv_core.significance.ranks import rank_tests, write_rankings
from bayenv_core.variants.records import SnpBlock


def line_omega(populations, drift=0.05):
    steps = np.abs(np.subtract.outer(np.arange(populations), np.arange(populations)))
    return drift * (0.6 * np.exp(-steps / 3) + 0.4 * np.eye(populations))


def neutral_counts(rng, snps, omega, chromosomes=40):
    total = np.full((snps, len(omega)), chromosomes)
    alt = draw_counts(rng, draw_frequencies(rng, rng.uniform(0.1, 0.9, snps), omega), total)
    alt[:, 0] = alt[:, 0].clip(1, chromosomes - 1)
    return alt, total


def linked_to(rng, tag, total, snps):
    """ALT counts of SNPs that ride on the haplotype with counts `tag`, but for a few recombinants."""
    kept, gained = (
        rng.binomial(tag, 0.98, (snps, len(tag))),
        rng.binomial(total - tag, 0.02, (snps, len(tag))),
    )
    return np.where(rng.random((snps, 1)) < 0.5, kept + gained, total - kept - gained)


def store_counts(folder, contigs, positions, alt, total, populations=None, ids=None, has_positions=True):
    ids = ids or [f"snp{row}" for row in range(len(alt))]
    contigs, ids, ref, other = (
        np.array(c, dtype=object) for c in (contigs, ids, ["A"] * len(alt), ["C"] * len(alt))
    )
    block = SnpBlock(contigs, np.asarray(positions), ids, ref, other, np.stack([total - alt, alt], axis=2))
    write_store(
        folder / "counts", populations or [f"p{j}" for j in range(alt.shape[1])], [block], has_positions
    )


def kinds_for(covariates, names=("xtx", "association")):
    return [TEST_TYPES[name] for name in names if TEST_TYPES[name].test_count(covariates)]


def planned(covariates, records):
    return plan_tests(records.dtype.names, covariates, file_stems(list(covariates)))


def real_scan(alt, total, model, covariates, effort=1.0, names=("xtx", "association")):
    return measure(
        Observed(alt, total), model, kinds_for(len(covariates), names), covariates, Sampling(1, effort)
    )


def random_scan(rng, snps, covariates):
    records = np.zeros(snps, snp_record(kinds_for(covariates), covariates))
    z = rng.standard_normal((snps, covariates))
    records["xtx"]["xtx"] = rng.chisquare(10, (snps, 1))
    if covariates:
        linear = records["association"]
        linear["log10_bf"] = z**2 / 4.6 - 0.7
        linear["rho"] = linear["r"] = np.tanh(z / 4 + rng.normal(0, 0.1, z.shape))
        linear["beta"], linear["beta_sd"], linear["z"] = 0.02 * z, 0.02, 0.25
    return records


def scanned(store, records):
    remove(scan := store.with_suffix(".scan"))
    append_to_scan(scan, records)
    return Scans(store, scan)


def ranked(folder, records, tests, model, null=None, bins=10, fit_to_bulk=False):
    """Return the scan, and write the folder `rankings`. `null` are the records of made-up null SNPs."""
    scans = scanned(folder / "counts", records)
    if null is not None:
        like = simulated_block("null", *neutral_counts(np.random.default_rng(0), len(null), model.drift))
        write_store(folder / "null", scans.store.populations, [like])
        null = NullSnps(scanned(folder / "null", null), model, model, None, fit_to_bulk, 1)
    write_background(folder / "counts", folder / "background.npz", folder / "background.json")
    left_out = Background.load(folder / "background.npz").left_out
    write_rankings(rank_tests(scans, tests, left_out, null, bins), tests, folder / "rankings")
    return scans


def tabulate(folder, records, tests, model, paths, null=None, bins=10):
    write_tables(ranked(folder, records, tests, model, null, bins), folder / "rankings", tests, paths)


def find(folder, records, model, covariates, null=None, genes=None, fit_to_bulk=False, **settings):
    """Write the tables of loci, and the folders candidates, regions, tracks and summaries."""
    read = {
        "records": len(records) + 5,
        "kept": len(records),
        "dropped": {"indel": 5},
        "samples": [],
        "missing": None,
    }
    write_json(folder / "records.json", read | {"format": "vcf", "files": ["a"], "notes": [], "warnings": []})
    settings = Settings(
        **{"tail": 0.01, "fdr": 0.05, "by": "windows", "window": 50_000, "sampling": Sampling(1)} | settings
    )
    folders = {kind: folder / kind for kind in ("candidates", "regions", "tracks", "summaries")}
    folders |= {name: folder / f"{name}.tsv" for name in ("loci", "suggestive", "blocks", "detectable")}
    tests = planned(covariates, records)
    scans = ranked(folder, records, tests, model, null, fit_to_bulk=fit_to_bulk)
    background, null_store = (
        Background.load(folder / "background.npz"),
        None if null is None else folder / "null",
    )
    write_findings(scans, folder / "rankings", background, model, tests, settings, genes, folders, null_store)


def read_table(path):
    return pd.read_csv(path, sep="\t", quoting=3, dtype={"likely_snps": str})
