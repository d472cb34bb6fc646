"""RDA, LFMM2 and pcadapt against their definitions, and against the R packages where those are at hand."""

import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from made_up import line_omega
from scipy import stats
from support import run_workflow
from tiny_study import configure, rules_run, write_study

from bayenv_core import api
from bayenv_core.comparison.scan import Comparison, _significant, columns_of
from bayenv_core.errors import InputError
from bayenv_core.model.observed import Observed
from bayenv_core.model.simulate import draw_frequencies


def simulated(populations=30, copies=20, snps=3000, seed=1):
    rng = np.random.default_rng(seed)
    covariates = rng.standard_normal((populations, 4)) + np.linspace(0, 2, populations)[:, None]
    shifts = 0.1 * (np.arange(snps) < 20)[:, None] * stats.zscore(covariates[:, 0])
    frequencies = draw_frequencies(rng, rng.uniform(0.2, 0.8, snps), line_omega(populations), shifts)
    total = copies * (rng.random(frequencies.shape) > 0.03)
    return rng.binomial(total, frequencies), total, covariates


def imputed(alt, total):
    """(populations, SNPs)"""
    frequencies = alt / np.where(total > 0, total, np.nan)
    return np.where(total > 0, frequencies, np.nanmean(frequencies, axis=1, keepdims=True)).T


def left_by(design, values):
    design = np.column_stack([np.ones(len(values)), design])
    return values - design @ np.linalg.lstsq(design, values)[0]


@pytest.mark.parametrize("adjusted", [0, 1])
def test_rda_is_a_pca_of_fitted_values_without_the_populations_that_lack_one(adjusted):
    alt, total, x = simulated()
    x[3, 1], batch = np.nan, np.arange(30)[:, None][:, :adjusted] % 3.0
    y, own, z = (np.delete(each, 3, axis=0) for each in (imputed(alt, total), x, batch))
    y = left_by(z, stats.zscore(y))
    loadings = np.linalg.svd(y - left_by(left_by(z, own), y), full_matrices=False)[2][:3]
    found = api.rda(alt, total, x, adjust_for=batch if adjusted else None)
    assert found["rda_z"].to_numpy() == pytest.approx(np.abs(stats.zscore(loadings, 1, 1)).max(axis=0))


@pytest.mark.parametrize("factors", [1, 4])
def test_lfmm2_is_a_regression_on_the_ridge_solutions_factors(factors):
    alt, total, x = simulated()
    x[3, 1] = np.nan
    found = api.lfmm2(alt, total, x, factors=factors)
    for number, covariate in enumerate(x.T):
        known = np.isfinite(covariate)
        y, own = (
            left_by(np.empty((known.sum(), 0)), imputed(alt, total)[known]),
            stats.zscore(covariate[known]),
        )
        shrink = np.eye(len(own)) - (1 - 1e-4) * np.outer(own, own) / len(own)
        latent = np.linalg.solve(shrink, np.linalg.svd(shrink @ y, full_matrices=False)[0][:, :factors])
        r = np.corrcoef(left_by(latent, own), left_by(latent, y).T)[0, 1:]
        squares = r**2 / (1 - r**2)
        expected = stats.chi2.sf(squares / np.median(squares) * stats.chi2.median(1), 1)
        assert found[f"lfmm2_p_{number}"].to_numpy() == pytest.approx(expected, rel=1e-3)


def test_blocks_of_any_size_give_the_same_values_and_the_quick_count_is_the_q_values():
    alt, total, x = simulated()
    snps, found = Observed(alt, total), []
    for parts in ([snps], [snps[:7], snps[7:2000], snps[2000:]]):
        fitted = Comparison(parts.copy, 3000, ["rda", "lfmm2", "pcadapt"], x.T, x.T[:0], "auto")
        found.append(np.array(list(fitted.statistics(snps))))
    assert np.allclose(*found, rtol=1e-4, atol=1e-8, equal_nan=True)
    listed = columns_of(("lfmm2", "", 1), found[0][2])["lfmm2_q"] < 0.05
    assert listed.sum() > 5 and np.array_equal(_significant(found[0][2], 1, 0.05), listed)


@pytest.mark.parametrize(("populations", "call"), [(5, api.rda), (3, api.lfmm2)])
def test_too_few_populations_are_refused(populations, call):
    with pytest.raises(InputError, match=f"needs {populations + 1} populations"):
        call(*simulated(populations))


def test_frames_with_no_snp_a_repeated_name_or_nullable_numbers():
    alt, total, x = simulated()
    with pytest.raises(InputError, match="no SNP"):
        api.pcadapt(alt[:0], total[:0])
    with pytest.raises(InputError, match="called 'a'"):
        api.lfmm2(alt, total, pd.DataFrame(x, columns=list("aabc")))
    x[3, 1] = np.nan
    found = api.rda(alt, total, pd.DataFrame(x).astype("Float64"))
    assert found["rda_z"].to_numpy() == pytest.approx(api.rda(alt, total, x)["rda_z"].to_numpy())


def test_the_table_needs_no_scan_and_the_loci_name_the_other_methods(tmp_path):
    write_study(tmp_path, comparison={"methods": ["rda", "lfmm2", "pcadapt"]})
    assert rules_run(run_workflow(tmp_path, "results/comparison/snps.tsv.gz")) == [
        "convert",
        "counts",
        "compare",
    ]
    header = "chrom pos id ref alt rda_z rda_p rda_q lfmm2_p_temp lfmm2_q_temp pcadapt_p pcadapt_q"
    snps = pd.read_csv(tmp_path / "results/comparison/snps.tsv.gz", sep="\t")
    assert " ".join(snps) == header
    rules_run(run_workflow(tmp_path))
    summary = pd.read_csv(tmp_path / "results/comparison/summary.tsv", sep="\t", index_col="method")
    assert list(summary["snps"][1:]) == [(snps["rda_z"] > 3).sum(), *(snps.filter(like="_q") < 0.05).sum()]
    assert pd.read_csv(tmp_path / "results/loci.tsv", sep="\t").columns[-1] == "other_methods"
    assert "Caye K" in (tmp_path / "results/report.html").read_text()
    configure(tmp_path, comparison={"methods": ["lfmm2"], "factors": 6})
    refused = run_workflow(tmp_path)
    assert refused.returncode and "needs 9 populations" in refused.stderr and "rule " not in refused.stderr


def in_r(package, code, alt, total, x, folder):
    """Run `code`, which sees the frequencies `y`, with NA, the same `filled` in, and the covariates `x`."""
    load = f"library({package})" if package else f"source('{os.environ.get('LFMM2_SOURCE')}')"
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", load], capture_output=True).returncode:
        pytest.skip(f"R lacks {package}" if package else "LFMM2_SOURCE does not name LEA's R/lfmm2.R")
    for name, values in {
        "y": (alt / np.where(total > 0, total, np.nan)).T,
        "filled": imputed(alt, total),
        "x": x,
    }.items():
        values.T.tofile(folder / name)
    read = f"for (name in c('y', 'filled', 'x')) assign(name, matrix(readBin(name, 'double', 1e8), {len(x)}))"
    script = f"{load}; {read}; y[is.nan(y)] <- NA; writeBin(as.vector({{{code}}}), 'out')"
    subprocess.run(["Rscript", "-e", script], cwd=folder, check=True, capture_output=True)
    return np.fromfile(folder / "out")


def vegans_z(*study):
    code = "apply(abs(scale(scores(rda(filled, x, scale = TRUE), 1:min(3, ncol(x)), 'species'))), 1, max)"
    return in_r("vegan", code, *study)


def leas_p(factors, *study):
    return in_r("", f"e <- scale(x[, 1]); lfmm2.test(lfmm2(filled, e, {factors}), filled, e)$pvalues", *study)


def pcadapts_p(factors, alt, total, *rest):
    data = "2 * y, type = 'lfmm'" if total.max() == 2 else "y, type = 'pool'"
    return in_r("pcadapt", f"pcadapt(read.pcadapt({data}), K = {factors})$pvalues", alt, total, *rest)


def test_rda_equals_vegans(tmp_path):
    study = simulated()
    assert api.rda(*study)["rda_z"].to_numpy() == pytest.approx(vegans_z(*study, tmp_path), rel=1e-4)


def test_lfmm2_equals_leas(tmp_path):
    study = simulated()
    assert api.lfmm2(*study, factors=3)["lfmm2_p_0"].to_numpy() == pytest.approx(
        leas_p(3, *study, tmp_path), rel=1e-3
    )


@pytest.mark.parametrize(("populations", "copies"), [(30, 20), (100, 2)])
def test_pcadapt_follows_the_package(populations, copies, tmp_path):
    study = simulated(populations, copies)
    ours = np.log(api.pcadapt(*study[:2], factors=2)["pcadapt_p"])
    assert ours.corr(pd.Series(np.log(pcadapts_p(2, *study, tmp_path)))) > 0.99
