"""Neutral SNPs that are like the study's in sample sizes, depths and allele frequencies.

Taking observed frequencies for the ancestral ones, ε, would add drift and sampling twice, and blur the
spectrum. Instead SNPs are drawn from the null model, and each is kept only while the study has more SNPs than
have been kept in its class of frequency and depth. That samples the model given the observed frequency.
"""

import logging
from collections.abc import Iterator

import numpy as np

from bayenv_core.counts.store import CountStore, write_store
from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.model.observed import Observed
from bayenv_core.model.simulate import draw_frequencies, draw_observed
from bayenv_core.model.spec import Model
from bayenv_core.scan.cost import null_count
from bayenv_core.variants.records import SnpBlock, minor_allele_count, minor_allele_frequency

logger = logging.getLogger(__name__)

_STREAM = 401  # keeps these draws apart from others with the same seed
_BATCH_CELLS = 2_000_000  # SNPs × cells per SNP drawn at once, which bounds memory
# Quantile classes in which the spectrum is matched. A rule of thumb: finer classes are slower to fill.
_FREQUENCY_CLASSES = 30
_DEPTH_CLASSES = 3
_MIN_TRIES = 2000  # the fewest SNPs drawn in a round
# Rounds of rejection sampling: with ε from its prior, then with ε near the real SNP's frequency, and last
# with any SNP accepted that passes the filters.
_ROUNDS_FROM_PRIOR, _ROUNDS_NEARBY, _ROUNDS_UNMATCHED = 40, 40, 200


def _classes(values: np.ndarray, reference: np.ndarray, count: int) -> np.ndarray:
    """Return each value's class among `count` quantile classes of `reference`: 0 below, count + 1 above."""
    edges = np.quantile(reference, np.linspace(0, 1, count + 1), method="inverted_cdf")
    return np.asarray(np.searchsorted(edges[:-1], values, side="right") + (values > edges[-1]))


def _earlier_equals(labels: np.ndarray) -> np.ndarray:
    """For each label, how many equal ones come before it."""
    order = np.argsort(labels, kind="stable")
    counts = np.empty(len(labels), np.int64)
    counts[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return counts


def draw_like(
    rng: np.random.Generator, real: Observed, model: Model, min_maf: float, min_mac: int
) -> Observed:
    """Draw as many neutral SNPs as there are in `real`, matching their depths and frequency spectrum.

    Each has a minor allele frequency of at least `min_maf`, and a minor allele count of at least `min_mac`.
    """
    maf, depth = minor_allele_frequency(real.alt, real.total), real.total.sum(axis=1)
    depth_class = _classes(depth, depth, _DEPTH_CLASSES)

    def cells(frequencies: np.ndarray, templates: np.ndarray) -> np.ndarray:
        """Number each SNP's joint class of frequency and depth. Its template is a row of `real`."""
        frequency_class = _classes(frequencies, maf, _FREQUENCY_CLASSES)
        return np.asarray(depth_class[templates] * (_FREQUENCY_CLASSES + 2) + frequency_class)

    real_cells = cells(maf, np.arange(len(maf)))
    room = np.bincount(real_cells, minlength=(_DEPTH_CLASSES + 2) * (_FREQUENCY_CLASSES + 2))
    kept = []
    missing = len(maf)
    for attempt in range(_ROUNDS_FROM_PRIOR + _ROUNDS_NEARBY + _ROUNDS_UNMATCHED):
        unfilled = np.flatnonzero(room[real_cells] > 0)
        templates = rng.choice(unfilled, int(np.clip(50 * missing, _MIN_TRIES, max(len(maf), _MIN_TRIES))))
        if attempt < _ROUNDS_FROM_PRIOR:
            ancestral = rng.beta(model.ancestral_shape, model.ancestral_shape, len(templates))
        else:  # frequencies that the prior almost never gives
            ancestral = maf[templates] * rng.uniform(0, 2, len(templates))
        frequencies = draw_frequencies(rng, ancestral, model.drift)
        drawn = draw_observed(rng, frequencies, real[templates], model.pool_chromosomes)
        drawn_maf = minor_allele_frequency(drawn.alt, drawn.total)
        passing = np.flatnonzero((drawn_maf >= min_maf) & (minor_allele_count(drawn) >= min_mac))
        matched = attempt < _ROUNDS_FROM_PRIOR + _ROUNDS_NEARBY
        cell = (cells(drawn_maf, templates) if matched else real_cells[templates])[passing]
        fits = _earlier_equals(cell) < room[cell]
        room -= np.bincount(cell[fits], minlength=len(room))
        kept.append(drawn[passing[fits]])
        missing = int(room.sum())
        if not missing:
            return Observed.joined(kept)[rng.permutation(len(maf))]
    raise InputError(
        "Neutral SNPs simulated under this Ω next to never pass the filters.",
        "Check that Ω belongs to these populations, or set calibration.null_snps to 0 for ranks only.",
    )


def _null_blocks(
    store: CountStore, model: Model, snps: int, min_maf: float, min_mac: int, seed: int
) -> Iterator[SnpBlock]:
    """Yield `snps` null SNPs in blocks. Each block is matched to real SNPs from all over the store."""
    rng = np.random.default_rng([seed, _STREAM])
    batch = min(100_000, max(_BATCH_CELLS // store.cells_per_snp, _MIN_TRIES))
    for start in range(0, snps, batch):
        size = min(batch, snps - start)
        rows = ((np.arange(size) + rng.random(size)) * store.snps / size).astype(np.int64)
        real = store.take(rows.clip(max=store.snps - 1)).observed
        null = draw_like(rng, real, model, min_maf, min_mac)
        chrom, name, ref, other = (np.full(size, text, dtype=object) for text in ("null", ".", "A", "C"))
        counts = np.stack([null.total - null.alt, null.alt], 2)
        yield SnpBlock(chrom, start + 1 + np.arange(size), name, ref, other, counts, null.likelihoods)


def write_null_snps(
    study: PathArg, model: Model, target: PathArg, snps: int | str, min_maf: float, min_mac: int, seed: int
) -> None:
    """Write a count store of `snps` null SNPs, like those of the count store `study`.

    They copy real SNPs' totals, so they need no filter for depth or missing data.
    """
    store = CountStore(study)
    snps = null_count(snps, store.snps, len(store.populations))
    write_store(target, store.populations, _null_blocks(store, model, snps, min_maf, min_mac, seed))
    logger.info("Simulated %d neutral SNPs like the study's %d.", snps, store.snps)
