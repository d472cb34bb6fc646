import numpy as np
import pytest
from model_studies import clades

from bayenv_core.counts.store import write_store
from bayenv_core.files import read_json
from bayenv_core.linkage.background import write_background
from bayenv_core.model.simulate import draw_counts, draw_frequencies
from bayenv_core.model.spec import Model
from bayenv_core.omega.controls import choose_controls
from bayenv_core.omega.estimate import (
    ChainPlan,
    neutral_model,
    write_model,
    write_structure,
)
from bayenv_core.study.design import Design
from bayenv_core.variants.records import SnpBlock

SNPS, NAMES = 2000, [f"pop{number}" for number in range(20)]
SELECTED = np.arange(SNPS) % 80 == 0


@pytest.fixture
def run_jobs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, total = np.random.default_rng(0), np.full((SNPS, len(NAMES)), 40)
    shift = 0.3 * SELECTED[:, None] * np.resize([1, -1], len(NAMES))
    alt = draw_counts(rng, draw_frequencies(rng, rng.uniform(0.3, 0.7, SNPS), clades(20, 0.3), shift), total)
    chrom, name, ref, other = (np.full(SNPS, text, dtype=object) for text in ("chr1", ".", "A", "C"))
    write_store(
        "study",
        NAMES,
        [SnpBlock(chrom, np.arange(SNPS) + 1, name, ref, other, np.stack([total - alt, alt], 2))],
    )

    def run(trim):
        design = Design(NAMES, NAMES)
        write_background("study", "background.npz", "background.json")
        choose_controls(
            "study",
            None,
            SNPS,
            0,
            "background.npz" if trim else None,
            "controls/counts",
            "controls.tsv",
            "controls/account.json",
        )
        outputs = {"table": "omega.tsv", "matrix": "omega.npy", "account": "omega.json"}
        write_structure("controls", None, design, "estimate", "moments", ChainPlan(), outputs)
        write_model("omega.npy", "omega.json", design, 0.2, "symmetric", "model.npz")
        return read_json("omega.json"), np.loadtxt("controls.tsv", int, skiprows=1, usecols=1) - 1

    return run


def test_the_account_and_the_list_show_which_controls_went(run_jobs):
    account, kept = run_jobs(trim=True)
    assert not SELECTED[kept].any() and len(kept) == account["control_snps"]
    chosen = SNPS - account["linked_snps"]
    assert account["trimmed_snps"] == chosen - len(kept) < 40 and chosen > 0.8 * SNPS
    assert f"{account['trimmed_snps']} of the {chosen:,}" in account["notes"][-1]
    account, kept = run_jobs(trim=False)
    assert (account["trimmed_snps"], len(kept), account["notes"]) == (0, SNPS, [])


def test_null_snps_get_the_drift_that_moments_miss(run_jobs):
    account, _ = run_jobs(trim=True)
    assert account["null_scale"] > 1.05
    drawn_from, scanned_with = neutral_model("model.npz", "omega.json"), Model.load("model.npz")
    np.testing.assert_allclose(drawn_from.omega, account["null_scale"] * scanned_with.omega)
