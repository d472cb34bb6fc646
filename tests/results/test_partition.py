"""The partition of variance, against least squares and against vegan."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from bayenv_core.counts.store import write_store
from bayenv_core.linkage.background import Background
from bayenv_core.linkage.patterns import NO_STRETCHES
from bayenv_core.loci.table import StoredLoci
from bayenv_core.model.spec import Model
from bayenv_core.results.partition import choose_predictors, partition, products, write_partition
from bayenv_core.scan.planning import simulated_block

POPULATIONS = 24


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    sets = {name: rng.normal(size=(count, POPULATIONS)) for name, count in (("a", 3), ("b", 2), ("c", 2))}
    sets["b"] += sets["a"][:2]
    sets["c"][1] = sets["a"][0]  # as when latitude is both a covariate and geography
    signal = rng.normal(size=(300, 7)) @ np.vstack(list(sets.values()))
    return 0.5 + 0.02 * signal + rng.normal(0, 0.05, signal.shape), sets


def adjusted(frequencies, *sets):
    x = np.vstack([np.ones(POPULATIONS), *sets]).T
    left = frequencies.T - x @ np.linalg.lstsq(x, frequencies.T)[0]
    return 1 - left.var(axis=0).sum() / frequencies.var(axis=1).sum() * (POPULATIONS - 1) / (
        POPULATIONS - np.linalg.matrix_rank(x)
    )


def test_the_parts_are_differences_of_adjusted_r_squared_and_add_up(study):
    frequencies, sets = study
    (a, b, c), found = sets.values(), partition(products(frequencies), sets)
    assert found["a"] == pytest.approx(adjusted(frequencies, a))
    assert found["a_alone"] == pytest.approx(adjusted(frequencies, a, b, c) - adjusted(frequencies, b, c))
    assert found["a"] == pytest.approx(
        sum(found[part] for part in ("a_alone", "a_and_b", "a_and_c", "a_and_b_and_c"))
    )
    assert sum(share for name, share in found.items() if name not in sets) == pytest.approx(1)
    two = partition(products(frequencies), {"a": a, "b": b})
    assert two["a_and_b"] == pytest.approx(two["a"] + two["b"] - adjusted(frequencies, a, b))


VARPART = """
x <- lapply(c("y", "a", "b", "c"), function(name) t(as.matrix(read.table(name))))
cat(suppressWarnings(vegan::varpart(x[[1]], x[[2]], x[[3]], x[[4]]))$part$indfract[, 3])
"""


def test_it_is_vegans(study, tmp_path):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(vegan)"], capture_output=True).returncode
    ):
        pytest.skip("R's vegan is not installed")
    frequencies, sets = study
    for name, values in (sets | {"y": frequencies}).items():
        np.savetxt(tmp_path / name, values)
    theirs = subprocess.check_output(["Rscript", "-e", VARPART], cwd=tmp_path, text=True).split()
    ours = partition(products(frequencies), sets)
    order = ["a_alone", "b_alone", "c_alone", "a_and_b", "b_and_c", "a_and_c", "a_and_b_and_c", "unexplained"]
    assert [ours[name] for name in order] == pytest.approx(list(map(float, theirs)), abs=1e-6)


@pytest.mark.parametrize("populations", [6, 9, 12, 24])
@pytest.mark.parametrize("covariates", [1, 19])
def test_the_predictors_always_leave_contrasts_to_spare(study, populations, covariates):
    rng = np.random.default_rng(1)
    values = {f"v{n}": [None, *rng.normal(size=populations - 1)] for n in range(covariates)}
    places = np.column_stack(
        [rng.choice([-179.0, 178.0], populations), rng.normal(size=populations)]
    ).tolist()
    summed = products(study[0][:, :populations])
    chosen = choose_predictors(summed, values, places, {"batch": np.arange(populations) % 2})
    assert sum(map(len, chosen.values())) <= 2 / 3 * (populations - 1)
    assert (list(chosen["covariates"]) == ["v0"]) == (covariates == 1)
    assert np.ptp(chosen["geography"]["longitude"]) == 3 if populations >= 9 else "geography" not in chosen
    assert "geography" not in choose_predictors(summed, values, [None, *places[1:]], {})


def test_listed_loci_do_not_make_the_background_follow_the_covariate(tmp_path):
    rng, heat = np.random.default_rng(1), np.linspace(-1, 1, POPULATIONS)
    frequencies, leads = np.full((1000, POPULATIONS), 0.5), np.arange(50, 1000, 100)
    frequencies[leads] += 0.4 * heat
    alt, none = rng.binomial(40, frequencies), np.arange(0)
    names = [f"p{number}" for number in range(POPULATIONS)]
    write_store(tmp_path / "counts", names, [simulated_block("1", alt, np.full(alt.shape, 40))])
    Background(np.eye(POPULATIONS), NO_STRETCHES, NO_STRETCHES, none, NO_STRETCHES).save(
        tmp_path / "background"
    )
    StoredLoci(leads, np.column_stack([leads, leads]), np.full(10, "heat"), none, none, none).save(tmp_path)
    targets = {name: tmp_path / name for name in ("table", "predictors", "account")}
    sources = tmp_path / "counts", tmp_path / "background", tmp_path, Model(0.01 * np.eye(POPULATIONS))
    write_partition(*sources, {"heat": heat.tolist()}, [], {}, 1, targets)
    rows = pd.read_csv(targets["table"], sep="\t").query("fraction == 'covariates'").set_index("snps")
    assert rows["snp_count"].to_dict() == {"background": 990, "loci": 10}
    assert abs(rows["share"]["background"]) < 0.01 and rows["share"]["loci"] > 0.8
