"""Each artefact earns its flag, and sound SNPs earn none, whatever the input."""

import numpy as np
import pandas as pd
import pytest

from bayenv_core.linkage.background import find_background
from bayenv_core.loci.flags import GenotypeChecks
from bayenv_core.loci.search import Clump, Locus
from bayenv_core.quality.checks import FLAGS
from bayenv_core.quality.snps import Snps, sexes_of
from bayenv_core.report.drawing import figure_style
from bayenv_core.report.loci_figures import flags_figure
from bayenv_core.variants.records import NO_CALL
from benchmarks.artefacts.simulation import Design, simulate

SMALL = Design(neutral_snps=800, true_loci=20, of_each_artefact=6)


class Judge:
    def __init__(self, store, study):
        self.store, self.kinds = store, store.read(0, store.snps).id
        sexes = sexes_of(store, study.females, study.design.samples)
        self.background = find_background(store, sexes)
        self.checks = GenotypeChecks(store, self.background, np.array(study.design.are_pools), sexes)
        self.covariate = "environment", np.array(study.covariates["environment"])

    def flags(self, rows, p=None):
        """Of a locus whose SNPs are these."""
        evidence = 1 / (np.full(len(rows), 1e-20) if p is None else np.array(p))
        order = np.argsort(-evidence)
        clump = Clump(rows[order[0]], 0, 0, None, None, evidence.max())
        return self.checks.flags(
            Locus(clump, np.array(rows)[order], evidence[order], None, None, []), self.covariate
        )

    def rates(self):
        """The share of each kind of SNP that has each flag, or any."""
        rows = np.append(
            np.flatnonzero(self.kinds != "neutral"), np.flatnonzero(self.kinds == "neutral")[:40]
        )
        flags = [self.flags([row]) for row in rows]
        found = pd.DataFrame([{flag: flag in own for flag in FLAGS} | {"any": bool(own)} for own in flags])
        return found.groupby(self.kinds[rows]).mean()


@pytest.fixture(scope="module")
def called(read_in):
    return Judge(*read_in(simulate(SMALL, 1)))


def test_each_artefact_gets_the_flag_that_names_it(called):
    rates = called.rates()
    named = {"paralogue": "excess_heterozygotes", "null_allele": "few_heterozygotes", "sex_linked": "sex"}
    named |= {"failed_calls": "missing_calls", "false_heterozygotes": "lopsided_reads"}
    assert all(rates.loc[kind, flag] > 0.8 for kind, flag in named.items())
    assert rates.loc["paralogue", "depth"] >= 0.5 and rates.loc["duplication", "any"] == 1
    assert rates.loc[["selected", "neutral"], "any"].max() <= 0.05 and not any(called.checks.lacking.values())


@pytest.mark.parametrize(
    ("changes", "form", "seen", "lacking"),
    [
        ({"inbreeding": 0.95}, "calls", ["paralogue", "duplication", "failed_calls"], []),
        ({"populations": 150, "individuals": 1}, "calls", ["paralogue", "duplication", "sex_linked"], []),
        (
            {"depth": 4},
            "likelihoods",
            ["paralogue", "failed_calls", "sex_linked"],
            ["depth", "heterozygotes' reads"],
        ),
        ({}, "pools", ["duplication", "null_allele"], ["heterozygotes", "heterozygotes' reads", "sex"]),
    ],
    ids=["selfers", "single individuals", "likelihoods", "pools"],
)
def test_other_studies_get_the_checks_that_apply_to_them(read_in, changes, form, seen, lacking):
    judge = Judge(*read_in(simulate(SMALL._replace(**changes), 2), form))
    rates = judge.rates()["any"]
    assert rates[seen].min() > 0.8 and rates[["selected", "neutral"]].max() <= 0.05
    assert [name for name, need in judge.checks.lacking.items() if need] == lacking


def test_a_locus_is_judged_by_all_its_leading_snps(called):
    bad, *sound = (
        np.flatnonzero(called.kinds == "paralogue")[0],
        *np.flatnonzero(called.kinds == "selected")[:3],
    )
    rows = sorted([bad, *sound])
    assert not called.flags(rows, [1e-21 if row == bad else 1e-20 for row in rows])
    assert "excess_heterozygotes" in called.flags(rows, [1e-21 if row == bad else 1e-4 for row in rows])


def test_every_flag_on_genotypes_has_a_picture(called):
    pictures = {}
    for row in np.flatnonzero(called.kinds != "neutral"):
        pictures |= called.flags([row])
    assert set(pictures) == set(FLAGS) - {"one_population"}
    with figure_style():
        figure = flags_figure(
            [({"chrom": "c", "pos": 1}, flag, picture) for flag, picture in pictures.items()]
        )
    assert [all(len(line.get_xdata()) for line in axes.lines) for axes in figure.axes] == [True] * 6


def test_a_sex_chromosome_is_one_stretch_and_no_background(read_in):
    study, rng = simulate(SMALL._replace(true_loci=0, of_each_artefact=0), 3), np.random.default_rng(3)
    males, x = study.people.is_male, slice(300, 400)
    reads = study.reads[x][:, males]  # a male has one X, so only one of his alleles is read
    kept = (rng.random(reads.shape[:2]) * reads.sum(axis=2) < reads[:, :, 1])[:, :, None] == [False, True]
    study.reads[x, males] = reads * kept
    judge = Judge(*read_in(study))
    stretches = judge.background.sex_linked
    assert len(stretches) == 1 and abs(stretches.starts[0] - 300) < 6 and abs(stretches.stops[0] - 400) < 6
    assert judge.background.left_out.contains(np.arange(305, 395)).all()
    assert all("sex" in judge.flags([row]) for row in range(305, 395, 6))


def test_the_stored_calls_and_reads_are_the_files(called):
    study, rows = simulate(SMALL, 1), np.arange(called.store.snps)
    kept = called.store.index(0, len(rows))["pos"] // 100_000 - 1
    calls = Snps.at(called.store, rows).calls
    order = [int(name[1:]) for name in calls.individuals.names]
    genotypes, reads = study.genotypes()[kept][:, order], study.reads[kept][:, order]
    assert np.array_equal(calls.genotypes(), np.where(genotypes < 0, NO_CALL, genotypes))
    assert np.array_equal(calls.heterozygotes_reads, (reads * (genotypes == 1)[:, :, None]).sum(axis=1))
    np.testing.assert_allclose(calls.depths, np.average(reads.sum(axis=2), 1, genotypes >= 0), rtol=1e-6)
