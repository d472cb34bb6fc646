from collections import Counter

import pytest

from bayenv_core.loci.history import Lineage
from bayenv_core.report.conclusion import Conclusion
from bayenv_core.report.drawing import Axis
from bayenv_core.report.summaries import Findings, Outcome, named_in
from bayenv_core.results.findings import Tallies
from bayenv_core.scan.tests import TEST_TYPES, plan_tests

COVARIATES = {"heat": [1, 2, 3, 4, 5], "warmth": [1, 2, 3, 4, 6], "rain": [1, 0, 0, 1, 0]}
REGIONS = {"by": "genes", "tested": True, "significant": 0}


def locus(covariate, **changes):
    return {
        **{
            "chrom": "c",
            "pos": 7,
            "start": 7,
            "end": 7,
            "locus_q": 0.001,
            "tests": "selection" if covariate else "xtx",
        },
        **{"covariates": [covariate] * bool(covariate), "flagged": {}, "covariate_p": 0.01},
    } | changes


def conclude(
    loci=(),
    kinds=TEST_TYPES,
    covariates=COVARIATES,
    populations=20,
    null_snps=5000,
    warnings=0,
    tallies=None,
    fit_to_bulk=True,
    **own,
):
    """`own` changes the summaries of a kind's tests."""
    tests = plan_tests(kinds, covariates, {name: name for name in covariates})
    usual = {"diagnostics": {}} | ({"significant": 0, "inflation": 1.0} if null_snps else {})
    outcomes = [
        Outcome(test, usual | {"regions": REGIONS} | own.get(test.test_type.name, {})) for test in tests
    ]
    clean, flagged = ([each for each in loci if bool(each["flagged"]) == wanted] for wanted in (False, True))

    def by_family(some):
        return Counter("environment" if each["covariates"] else "xtx" for each in some)

    counted = {
        "by_family": by_family(clean),
        "by_lead_covariate": Counter(
            each["covariates"][0] for each in clean if each["covariates"] and each["covariate_p"] < 0.1
        ),
        "flagged_by_family": by_family(flagged),
        "by_flag": Counter(flag for each in flagged for flag in each["flagged"]),
        "checks_lack": {"depth": "reads", "sex": ""},
        **{"lineages": [], "confounded": 0, "shared_pattern": [], "detectable": {}},
    } | (tallies or {})
    tested = {name: covariates[name] for test in tests for name in test.covariates}
    findings = Findings(
        Axis([], None, 0, True, 5000, []),
        outcomes,
        list(loci),
        [],
        Tallies(**counted),
        {"warnings": []},
        tested,
    )
    config = {
        "candidates": {"fdr": 0.05},
        "calibration": {"null_snps": null_snps, "fit_to_bulk": fit_to_bulk},
    }
    return Conclusion(findings, config, populations, False, warnings)


@pytest.mark.parametrize(
    ("study", "said", "unsaid"),
    [
        ({}, ["Nothing is significant", "allowing for the 3 covariates", "Do not report"], ["Take care"]),
        (
            {"selection": {"significant": 2}},
            ["No locus follows", "in 3 tests taken alone", "only suggestive"],
            ["Nothing is"],
        ),
        (
            {"xtx": {"regions": REGIONS | {"significant": 1}}},
            ["Some regions have q < 0.05 in “Differentiation (XᵀX)” taken alone"],
            ["Nothing is"],
        ),
        (
            {"loci": [locus("warmth"), locus("heat"), locus("rain"), locus(None)], "xtx": {"significant": 2}},
            [
                "3 loci follow",
                "the heat group (2) and rain (1). 1 locus stands out",
                "passed the checks for artefacts that this input allows",
            ],
            ["suggestive", "Take care"],
        ),
        (
            {"loci": [locus(None)], "joint": {"significant": 1}},
            ["No locus follows any of the 3 covariates. 1 locus stands out", "only suggestive"],
            ["Nothing is", "random covariates"],
        ),
        (
            {
                "loci": [
                    locus("rain", flagged={"one_population": None}),
                    locus("rain", flagged={"sex": None}),
                ],
                "warnings": 2,
            },
            ["No unflagged locus follows", "2 loci are flagged", "2 warnings"]
            + ["Take care", "one_population (1) and sex (1)"],
            ["passed", "suggestive"],
        ),
        (
            {
                "loci": [
                    locus("rain"),
                    locus("heat", flagged={"depth": None}),
                    locus(None, flagged={"depth": None}),
                ]
            },
            [
                "1 locus follows",
                "closely rain. 2 loci are flagged as doubtful.",
                "depth (2)",
            ],
            ["heat", "passed"],
        ),
        ({"fit_to_bulk": False}, ["calibration.fit_to_bulk is off"], ["too few"]),
        ({"kinds": ["xtx"]}, ["No covariate was tested"], ["allowing for"]),
        ({"covariates": {}, "loci": [locus(None)] * 2}, ["2 loci stand out"], ["follow"]),
        (
            {"kinds": ["selection"], "covariates": {"pH": [1, 2, 4]}},
            ["no locus follows pH."],
            ["XᵀX", "allowing"],
        ),
        ({"null_snps": 0}, ["no p- or q-values"], ["false discovery", "p-values passed"]),
        (
            {"null_snps": 200, "populations": 5},
            ["too few null SNPs", "5 populations are too few"],
            ["p-values passed"],
        ),
        (
            {"loci": [locus("rain", covariate_p=0.3)]},
            ["1 locus varies with the environment, though another cause"],
            ["doubtful", "No locus", "Take care"],
        ),
        ({"xtx": {"inflation": 2.5}}, ["vary far more than Ω allows in “Differentiation"], ["no fault"]),
        ({"xtx": {"inflation": None}}, ["too few to measure λ"], ["no fault"]),
    ],
)
def test_the_sentences_say_what_holds_and_no_more(study, said, unsaid):
    text = " ".join(conclude(**study).sentences())
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []


def test_history_is_said_once_with_its_populations():
    lineages = [Lineage(populations=["Ayr", "Bute"], snps=700), Lineage(populations=["Coll"], snps=5)]
    text = " ".join(conclude(tallies={"lineages": lineages}, selection={"significant": 705}).sentences())
    assert (
        text.startswith("No locus follows") and text.count("history") == 1 and "only suggestive" not in text
    )
    assert "Ayr and Bute or a few other populations" in text and "705 significant SNPs" in text


def test_an_empty_list_says_what_would_have_been_found():
    detectable = {"detectable": {"heat": 0.312, "warmth": 0.5, "rain": None}}
    text = " ".join(conclude(tallies=detectable).sentences())
    assert "of 0.31 along heat and 0.50 along warmth." in text and "from 0 to 1 along rain." in text
    assert "Four times" not in " ".join(conclude([locus("heat")], tallies=detectable).sentences())


def test_a_pattern_that_the_loci_share_is_named():
    text = " ".join(conclude([locus("heat")] * 20, tallies={"shared_pattern": ["Ayr", "Bute"]}).sentences())
    assert "share a pattern beyond the covariates', strongest in Ayr and Bute" in text


def test_the_terminal_gets_a_few_loci_with_their_doubts():
    lines = (
        conclude([locus("rain", flagged={"one_population": None}), *[locus("heat")] * 80]).text().splitlines()
    )
    assert len(lines) < 13
    assert lines[-5].split() == ["c:7", "q", "=", "0.001", "rain", "(one_population)"]


def test_a_list_of_covariates_may_hold_commas():
    assert named_in("rain,mm,pH,rain", ["pH", "rain", "rain,mm"]) == ["rain,mm", "pH", "rain"]
