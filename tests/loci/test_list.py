"""The list of loci on a made-up genome whose every event is known, and the run's audit."""

import numpy as np
import pytest
from made_up import (
    find,
    line_omega,
    linked_to,
    neutral_counts,
    planned,
    read_table,
    real_scan,
    store_counts,
)

from bayenv_core.files import read_json
from bayenv_core.model.simulate import draw_counts, draw_frequencies
from bayenv_core.model.spec import Model, standardize
from bayenv_core.significance.ranks import Ranking

ALL = ("joint", "selection", "association", "xtx")
SNPS, STEP = 3000, 100_000
INVERSION, WEAK_INVERSION, NEUTRAL_INVERSION = range(100, 301, 4), range(1600, 1801, 2), range(2400, 2601, 4)
SWEEP, BESIDE_IT, BY_RAIN, UNKNOWN, PRIVATE = 700, 780, 1499, 2100, 2800
LINEAGE = np.setdiff1d(np.arange(7, SNPS, 60), [*INVERSION, *WEAK_INVERSION])


@pytest.fixture(scope="module")
def study():
    rng, model = np.random.default_rng(2), Model(line_omega(20, 0.02))
    heat, rain, unknown = standardize(np.linalg.qr(rng.normal(size=(20, 3)))[0].T)
    alt, total = neutral_counts(rng, SNPS + 4000, model.omega)

    def cline(cause, effect):
        return rng.binomial(40, np.clip(0.5 + effect * cause, 0.02, 0.98))

    alt[INVERSION] = linked_to(rng, cline(heat, 0.3), 40, len(INVERSION))
    alt[NEUTRAL_INVERSION] = linked_to(rng, alt[SNPS], 40, len(NEUTRAL_INVERSION))
    # Its pattern is a neutral SNP's, rescaled along the covariate until its p-value is near 0.001.
    rest = cline(heat, 0) - 20.0
    alt[WEAK_INVERSION] = np.rint(20 + 1.4 * (rest - heat * (rest @ heat) / 19) + 3.3 * heat)
    alt[SWEEP], alt[BESIDE_IT], alt[BY_RAIN] = cline(heat, 0.33), cline(heat, -0.33), cline(rain, 0.33)
    for step in (1, 2, 3):  # each neighbour has lost more of the sweep's haplotype
        alt[[SWEEP - step, SWEEP + step]] = rng.binomial(
            40, (1 - 0.12 * step) * alt[SWEEP] / 40 + 0.06 * step, (2, 20)
        )
    alt[UNKNOWN], alt[PRIVATE] = cline(unknown, 0.33), np.where(np.arange(20) == np.abs(heat).argmin(), 39, 1)
    hottest = np.argsort(heat)[-2:]
    alt[LINEAGE] = 0
    alt[np.ix_(LINEAGE, hottest)] = rng.binomial(40, 0.9, (len(LINEAGE), 2))
    covariates = {"heat": heat.tolist(), "rain": rain.tolist()}
    records = real_scan(alt, total, model, np.array([heat, rain]), 0.25, ALL)
    return alt[:SNPS], total[:SNPS], model, covariates, records[:SNPS], records[SNPS:]


def found_in(
    folder, study, edit=lambda records: None, contigs=("a", "b"), step=STEP, placed=True, **settings
):
    """Loci gain `row`, of their lead SNP."""
    alt, total, model, covariates, real, null = study
    names = np.repeat(contigs, SNPS // len(contigs))
    store_counts(folder, names, step * (1 + np.arange(SNPS)), alt, total, has_positions=placed)
    edit(real := real.copy())
    find(folder, real, model, covariates, null, **{"fdr": 0.01} | settings)
    loci = read_table(folder / "loci.tsv")
    return loci.assign(row=loci["lead_id"].str[3:].astype(int)), read_json(
        folder / "summaries" / "audit.json"
    )


@pytest.fixture(scope="module")
def listed(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("listed")
    return found_in(folder, study)[0].sort_values("row", ignore_index=True), folder


def test_each_event_is_one_row_with_its_extent_and_cause(listed):
    loci, _ = listed
    spans = [
        (100, 300),
        (SWEEP - 3, SWEEP + 3),
        (780, 780),
        (BY_RAIN, BY_RAIN),
        (1600, 1800),
        (2100, 2100),
        (2800, 2800),
    ]
    np.testing.assert_allclose(loci[["start", "end"]] / STEP - 1, spans, atol=4)
    assert loci["covariates"].fillna("").tolist() == ["heat", "heat", "heat", "rain", "heat", "", ""]
    assert loci["tests"][1] == "joint,selection,xtx" and set(loci["tests"][5:]) == {"xtx"}


def test_neighbours_make_a_locus_of_snps_that_none_is_significant_alone(listed):
    loci, _ = listed
    assert loci["locus_p"][4] * SNPS / len(loci) > 0.05 and loci["snps"][4] >= len(WEAK_INVERSION)


def test_a_row_gives_the_effect_and_the_likely_cause(listed):
    loci, _ = listed
    assert (
        loci["frequency_change"][1] > 0.8 and loci["frequency_change"][2] < -0.8 and loci["log10_bf"][1] > 10
    )
    assert (
        loci["likely_snps"][1].split(",")[0] == str(STEP * (SWEEP + 1)) and loci["likely_snp_count"][1] <= 2
    )
    # Copies of one pattern cannot be told apart.
    assert loci["likely_snp_count"][4] >= len(WEAK_INVERSION) and loci["likely_snps"].isna()[4]


def test_every_check_is_made_for_every_locus(listed, study):
    loci, _ = listed
    assert loci[["covariate_p", "one_population", "top_population", "log10_bf"]].notna().all(axis=None)
    assert loci["one_population"].tolist() == ["no"] * 6 + ["yes"]
    assert loci["top_population"][6] == f"p{study[0][PRIVATE].argmax()}"
    assert loci["covariate_p"][:4].max() <= 0.02 and loci["covariate_p"][5] > 0.05


def test_a_lineage_is_named_once_and_gives_no_locus(listed, study):
    loci, folder = listed
    ((populations, snps),) = read_json(folder / "summaries" / "loci.json")["tallies"]["lineages"]
    assert populations == [f"p{j}" for j in sorted(np.argsort(study[3]["heat"])[-2:])]
    assert snps == len(LINEAGE) and not set(loci["row"]) & set(LINEAGE)


def test_what_is_not_listed_is_shown_with_its_reason(listed):
    loci, folder = listed
    suggestive = read_table(folder / "suggestive.tsv")
    assert list(suggestive) == [*loci.columns[:-1], "reason"] and not set(suggestive["lead_id"]) & set(
        loci["lead_id"]
    )
    history, by_chance = (suggestive[suggestive["reason"] == each] for each in ("history", "not_significant"))
    assert set(history["lead_id"].str[3:].astype(int)) == {
        row for row in LINEAGE if not (100 < row < 300 or 1600 < row < 1800)
    }
    assert by_chance["locus_q"].min() >= 0.01 and by_chance["locus_q"].is_monotonic_increasing


def test_q_does_not_depend_on_the_error_rate(listed, study, tmp_path):
    lenient = found_in(tmp_path, study, fdr=0.6)[0].set_index("row")["locus_q"]
    assert len(lenient) > len(listed[0])
    assert lenient[listed[0]["row"]].tolist() == listed[0]["locus_q"].tolist()


def test_the_detectable_change_is_found_about_four_times_in_five(listed, study):
    _, total, model, covariates, _, null = study
    (change,) = read_table(listed[1] / "detectable.tsv").query("covariate == 'heat'")["frequency_change"]
    rng, heat = np.random.default_rng(5), np.array(covariates["heat"])
    cline = change * ((heat - heat.min()) / np.ptp(heat) - 0.5)
    alt = draw_counts(rng, draw_frequencies(rng, np.full(300, 0.5), model.omega, cline), total[:300])
    planted = real_scan(alt, total[:300], model, heat[None], 0.25, ["selection"])["selection"]["log10_bf"]
    tests = planned(covariates, null)
    (test,) = (test for test in tests if test.stem == "selection-heat")
    p = Ranking.load(listed[1] / "rankings", test).calibration.p_values(planted[:, 0])
    # An eighth locus needs this p-value, given that the test has about half of the weight.
    assert 0.68 < np.mean(p < 0.5 * 0.01 * 8 / SNPS) < 0.92


def test_blocks_hold_the_neutral_inversion_too(listed):
    blocks = read_table(listed[1] / "blocks.tsv")
    np.testing.assert_allclose(blocks["start"] / STEP - 1, [100, 1600, 2400], atol=10)
    assert blocks["covariate"][:2].tolist() == ["heat"] * 2
    assert (blocks["block_q"] < 0.01).tolist() == [True, True, False]


def test_the_list_does_not_depend_on_how_the_genome_is_read(listed, study, tmp_path, short_spans):
    assert found_in(tmp_path, study)[0].sort_values("row", ignore_index=True).equals(listed[0])


def test_a_wide_window_joins_loci_on_one_contig_only(study, tmp_path):
    loci, _ = found_in(tmp_path, study, window=110 * STEP)
    (joined,) = loci.query("600 < row < 800").itertuples()
    assert len(loci) == 6 and joined.start <= STEP * (SWEEP + 1) and joined.end == STEP * (BESIDE_IT + 1)


def test_an_inversion_on_many_scaffolds_is_one_row(study, tmp_path):
    loci, _ = found_in(tmp_path, study, contigs=[f"s{number}" for number in range(100)])
    (row,) = loci.query("1600 <= row <= 1800").itertuples()
    assert {row.chrom, *row.other_contigs.split(",")} >= {f"s{number}" for number in range(53, 60)}
    assert loci.set_index("row").loc[[BESIDE_IT, UNKNOWN], "other_contigs"].isna().all()


@pytest.mark.parametrize("how", [{"placed": False}, {"step": 0}, {"contigs": ("file1", "file2"), "step": 3}])
def test_snps_without_positions_are_not_merged(study, tmp_path, how):
    loci, _ = found_in(tmp_path, study, **how)
    assert set(loci["snps"]) == {1} and set(loci["row"]) >= {*INVERSION, SWEEP, BY_RAIN, UNKNOWN}


def test_a_test_that_is_inflated_throughout_is_corrected_and_keeps_its_loci(study, tmp_path):
    def spoil(records):
        records["xtx"]["xtx"] *= 1.5

    loci, _ = found_in(tmp_path, study, spoil, fit_to_bulk=True)
    assert {SWEEP, UNKNOWN} <= set(loci["row"]) and len(loci) <= 8
    assert read_json(tmp_path / "summaries" / "xtx.json")["inflation"] > 1.4


def test_the_audit_exposes_errors_that_no_single_snp_shows(listed, study, tmp_path):
    def spoil(records):
        records["selection"]["log10_bf"] += 0.1
        records["xtx"]["xtx_gap"] -= 0.04

    sound = read_json(listed[1] / "summaries" / "audit.json")
    assert not sound["warnings"] and 0 < sound["refitted"]["rms"] < 0.015
    refitted, draws = found_in(tmp_path, study, spoil)[1]["warnings"]
    assert "Fitted in full" in refitted and "XᵀX by MCMC differs" in draws
