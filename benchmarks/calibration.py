"""How often neutral SNPs come out significant. Prints the tables of docs/reference/validation.md.

python -m benchmarks.calibration model       SNPs simulated under the model, through the workflow
python -m benchmarks.calibration histories   coalescent histories that break the model, likewise
python -m benchmarks.calibration tail        the extended tail against a far larger simulation
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import msprime
import numpy as np
import pandas as pd
import yaml

from bayenv_core.model.observed import Observed
from bayenv_core.model.simulate import draw_counts, draw_frequencies
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.scan.measuring import measure, scan_selected_snps
from bayenv_core.scan.tests import plan_tests
from bayenv_core.significance.p_values import NullDistribution, xtx_weights
from bayenv_core.variants.records import minor_allele_frequency

SNAKEFILE = Path(__file__).parent.parent / "Snakefile"
SNPS, POPULATIONS, CHROMOSOMES, SIZE, WINDOW = 20_000, 12, 40, 1000, 50_000
# The first follows the populations' order, and so their structure. The second does not.
COVARIATES = {"cline": np.arange(12.0), "patchy": np.array([3, 9, 0, 6, 11, 2, 7, 4, 10, 1, 8, 5.0])}


def print_table(header: list[str], rows: Iterable[list[str]]) -> None:
    print("| " + " | ".join(header) + " |\n|" + " --- |" * len(header))
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)


def run_study(
    folder: Path, positions: np.ndarray, alt: np.ndarray, total: np.ndarray, pooled: bool, *targets: str
) -> Path:
    """Make the tests' tables and any other `targets`, at the defaults. Returns the results' folder."""
    folder.mkdir(parents=True, exist_ok=True)
    names = [f"p{j}" for j in range(POPULATIONS)]
    sites = {"chrom": "1", "pos": positions, "id": ".", "ref": "A", "alt": "C"}
    cells = np.char.add(np.char.add((total - alt).astype(str), ","), alt.astype(str))
    pd.DataFrame(sites | dict(zip(names, cells.T, strict=True))).to_csv(
        folder / "counts.tsv", sep="\t", index=False
    )
    sizes = {"pool_chromosomes": CHROMOSOMES} if pooled else {}
    populations = pd.DataFrame({"population": names, **sizes, **COVARIATES})
    populations.to_csv(folder / "populations.tsv", sep="\t", index=False)
    config = {"variants": "counts.tsv", "populations": "populations.tsv", "covariates": list(COVARIATES)}
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    command = [sys.executable, "-m", "snakemake", "--cores", "1", "--snakefile", str(SNAKEFILE.resolve())]
    run = subprocess.run(
        [*command, "--configfile", "config.yaml", "--", "results/xtx.tsv.gz", *targets],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    if run.returncode:
        sys.exit(run.stderr)
    return folder / "results"


def rates(name: str, results: Path) -> Iterable[list[str]]:
    """One row: for each test, the share with p < 0.01 among rare and among common alleles."""
    cells, significant = [], 0
    for stem in _TESTS.values():
        table, prefix = pd.read_csv(results / f"{stem}.tsv.gz", sep="\t"), "xtx" if stem == "xtx" else "bf"
        low, rare = table[f"{prefix}_p"] < 0.01, table["maf"] < 0.1
        cells.append(f"{100 * low[rare].mean():.1f}, {100 * low[~rare].mean():.1f}")
        significant += int((table[f"{prefix}_q"] < 0.05).sum())
    yield [name, *cells, str(significant)]


_TESTS = {
    "XᵀX": "xtx",
    **{f"{kind}, {name}": f"{kind}/{name}" for kind in ("association", "selection") for name in COVARIATES},
    "joint": "joint",
}
RATES = ["SNPs", *_TESTS, "q < 0.05, all six"]


def stepped_omega(populations: int, drift: float) -> np.ndarray:
    steps = np.abs(np.subtract.outer(np.arange(populations), np.arange(populations)))
    return np.asarray(drift * (0.7 * np.exp(-4 * steps / populations) + 0.3 * np.eye(populations)))


def neutral_counts(rng: np.random.Generator, model: Model, snps: int) -> tuple[np.ndarray, np.ndarray]:
    """SNPs with MAF ≥ 0.01: a tenth of the calls missing, or pools at uneven depths about 50."""
    shape = 2 * snps, len(model.omega)
    if model.pool_chromosomes is None:
        total = 2 * rng.binomial(CHROMOSOMES // 2, 0.9, shape)
    else:
        total = rng.poisson(50 * rng.gamma(8, 1 / 8, (shape[0], 1)) * rng.gamma(8, 1 / 8, shape))
    ancestral = rng.beta(model.ancestral_shape, model.ancestral_shape, shape[0])
    alt = draw_counts(rng, draw_frequencies(rng, ancestral, model.omega), total, model.pool_chromosomes)
    kept = np.flatnonzero(minor_allele_frequency(alt, total) >= 0.01)[:snps]
    return alt[kept], total[kept]


def under_the_model(folder: Path, rng: np.random.Generator) -> None:
    def rows() -> Iterable[list[str]]:
        cases = {
            "individuals": Model(stepped_omega(POPULATIONS, 0.08), 0.6),
            "pools": Model(
                stepped_omega(POPULATIONS, 0.08), 0.6, pool_chromosomes=np.full(POPULATIONS, CHROMOSOMES)
            ),
            "individuals, drift 0.01": Model(stepped_omega(POPULATIONS, 0.01), 0.6),
            "individuals, drift 0.002": Model(stepped_omega(POPULATIONS, 0.002), 0.6),
        }
        for name, model in cases.items():
            positions = WINDOW * np.arange(1, SNPS + 1)
            yield from rates(
                name,
                run_study(folder / name, positions, *neutral_counts(rng, model, SNPS), name == "pools"),
            )

    print_table(RATES, rows())


def islands() -> Any:
    """4Nm = 10."""
    return msprime.Demography.island_model([SIZE] * POPULATIONS, 2.5 / SIZE / (POPULATIONS - 1))


def stepping_stones() -> Any:
    """A line along `cline`, with 4Nm = 20 between neighbours."""
    return msprime.Demography.stepping_stone_model([SIZE] * POPULATIONS, 5 / SIZE, boundaries=True)


def tree_with_bottleneck() -> Any:
    """Three clades of four. One shrank to a tenth for 60 generations, as did one other population."""
    history = msprime.Demography.isolated_model([SIZE] * (POPULATIONS + 4))
    clades, root = range(POPULATIONS, POPULATIONS + 3), POPULATIONS + 3
    for number, clade in enumerate(clades):
        history.add_population_split(80, derived=list(range(4 * number, 4 * number + 4)), ancestral=clade)
    history.add_population_split(200, derived=list(clades), ancestral=root)
    for population, start in ((clades[2], 120), (0, 10)):
        history.add_population_parameters_change(start, population=population, initial_size=SIZE / 10)
        history.add_population_parameters_change(start + 60, population=population, initial_size=SIZE)
    history.sort_events()
    return history


def coalescent_snps(
    rng: np.random.Generator, history: Any, loci: int, mutation: float, recombination: float = 0
) -> Iterable[tuple[np.ndarray, np.ndarray]]:
    """The positions and ALT counts of each independent locus's SNPs. Rates are per locus and generation."""
    for trees in msprime.sim_ancestry(
        dict.fromkeys(range(POPULATIONS), CHROMOSOMES // 2),
        demography=history,
        sequence_length=WINDOW,
        recombination_rate=recombination / WINDOW,
        num_replicates=loci,
        random_seed=int(rng.integers(1, 2**31)),
    ):
        rate = mutation * rng.uniform(0.3, 1.7) / WINDOW
        trees = msprime.sim_mutations(trees, rate, model="binary", random_seed=int(rng.integers(1, 2**31)))
        alt = trees.genotype_matrix().reshape(-1, POPULATIONS, CHROMOSOMES).sum(axis=2)
        kept = minor_allele_frequency(alt, np.full_like(alt, CHROMOSOMES)) >= 0.01
        yield trees.sites_position[kept].astype(int) + 1, alt[kept]


def end_to_end(
    loci: Iterable[tuple[np.ndarray, np.ndarray]], most: int | None = None
) -> tuple[np.ndarray, ...]:
    positions, counts, snps = [], [], 0
    for number, (within, alt) in enumerate(loci):
        positions.append(number * WINDOW + within)
        counts.append(alt)
        snps += len(alt)
        if most and snps >= most:
            break
    alt = np.concatenate(counts)[:most]
    return np.concatenate(positions)[:most], alt, np.full_like(alt, CHROMOSOMES)


def histories(folder: Path, rng: np.random.Generator) -> None:
    def rows() -> Iterable[list[str]]:
        # The mutation rates give one or two SNPs a locus, so that nearly all pairs are unlinked.
        for history, mutation in ((islands, 6e-6), (stepping_stones, 6e-6), (tree_with_bottleneck, 6e-5)):
            positions, alt, total = end_to_end(coalescent_snps(rng, history(), 10 * SNPS, mutation), SNPS)
            results = run_study(folder / history.__name__, positions, alt, total, False)
            yield from rates(history.__name__.replace("_", " "), results)

    print_table(RATES, rows())


def tail(folder: Path, rng: np.random.Generator, samples: int = 50) -> None:
    """How often a million neutral SNPs get small p-values, by nulls of 20,000."""
    cases = {
        "12 populations, drift 0.08": Model(stepped_omega(12, 0.08), 0.6),
        "12 populations, drift 0.005": Model(stepped_omega(12, 0.005), 0.6),
        "6 pools, drift 0.3": Model(stepped_omega(6, 0.3), 0.6, pool_chromosomes=np.full(6, CHROMOSOMES)),
        "36 populations, drift 0.15": Model(stepped_omega(36, 0.15), 0.6),
    }

    def rows() -> Iterable[list[str]]:
        for name, model in cases.items():
            covariates = np.array([np.resize(COVARIATES["patchy"], len(model.omega))])
            tests = plan_tests(["xtx", "association", "selection"], {"y": covariates[0]}, {"y": "y"})
            kinds = [test.test_type for test in tests]
            counts = [neutral_counts(rng, model, SNPS) for _ in range(samples)]
            # These statistics come from the fit, so few draws will do.
            found = np.array(
                [measure(Observed(*part), model, kinds, covariates, Sampling(1, 0.25)) for part in counts]
            )
            for test, kind in zip(tests, kinds, strict=True):
                values, ratios, far = found[kind.name][kind.statistic][:, :, 0].astype(np.float64), [], []
                top = np.argsort(-values, axis=None)[: values.size // 50]
                for seed in range(0, samples, 2):
                    like = Observed(*counts[seed])
                    shape = (
                        scan_selected_snps(test, like, model, model, seed)
                        if kind.is_bayes_factor
                        else xtx_weights(model, like)
                    )
                    p = NullDistribution.of(values[seed], shape).p_values(values.flat[top])
                    ratios.append([(p < level).sum() / values.size / level for level in (1e-3, 1e-4, 1e-5)])
                    far.append(np.log10(p[0]))
                rates = (f"{ratio:.2f}" for ratio in np.mean(ratios, axis=0))
                yield [name, kind.name, *rates, f"{10 ** np.std(far):.2f}"]

    print_table(["study", "test", "p < 10⁻³", "10⁻⁴", "10⁻⁵", "factor between nulls, at the top SNP"], rows())


def main() -> None:
    checks: dict[str, Callable[[Path, np.random.Generator], None]]
    checks = {"model": under_the_model, "histories": histories, "tail": tail}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("check", choices=checks)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a folder to keep the simulated studies in")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        checks[arguments.check](folder, np.random.default_rng(arguments.seed))


if __name__ == "__main__":
    main()
