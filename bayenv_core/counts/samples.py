"""Which individuals are kept, and the allele counts without the others.

This works on the calls that the reading jobs stored, so a change to it reads no file again.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayenv_core.counts.kinship import clones
from bayenv_core.counts.store import CountStore
from bayenv_core.errors import InputError
from bayenv_core.io.names import abridged, in_prose
from bayenv_core.study.design import Design
from bayenv_core.variants.records import (
    GENOTYPES,
    MANY_COPIES,
    MOST_COPIES,
    NO_CALL,
    PARTIAL,
    Calls,
    Config,
    Individuals,
    Records,
    SnpBlock,
    counted_records,
)

KEPT = "kept"
_COMPARED_SNPS, _COMMON = 5000, 0.05  # that clones are sought on, and their least minor allele frequency
_LARGE_SHARE = 0.2  # of the samples, past which a filter's loss is warned of (a rule of thumb)


class Sample(NamedTuple):
    """A row of results/samples.tsv. Shares are of the polymorphic SNPs, before any filter on SNPs."""

    sample: str
    population: str
    fate: str  # KEPT, or the reason why not
    call_rate: float | None
    depth: float | None  # the mean over all SNPs, whether or not it is called there
    heterozygosity: float | None  # of its calls


def sample_loss_warnings(call_rates: np.ndarray, filters: Config) -> list[str]:
    least = filters["min_sample_call_rate"]
    if (lost := int((call_rates < least).sum())) <= _LARGE_SHARE * len(call_rates):
        return []
    return [f"`filters.min_sample_call_rate: {least}` drops {lost:,} of {len(call_rates):,} samples."]


def _survey(stores: Sequence[CountStore], individuals: int) -> tuple[np.ndarray, np.ndarray]:
    """Return how often each individual has each code, and the genotypes of some common SNPs."""
    spans = [(store, span) for store in stores for span in store.spans()]
    common = [np.flatnonzero(store.index(*span)["maf"] > _COMMON) for store, span in spans]
    step, seen = 1 + sum(map(len, common)) // _COMPARED_SNPS, 0
    counts, genotypes = np.zeros((256, individuals), np.int64), []
    for (store, span), rows in zip(spans, common, strict=True):
        calls = store.calls(*span)
        assert calls
        for individual, codes in enumerate(np.ascontiguousarray(calls.codes.T)):
            counts[:, individual] += np.bincount(codes, minlength=256)
        genotypes.append(calls[rows[-seen % step :: step]].genotypes())
        seen += len(rows)
    return counts, np.concatenate(genotypes)


class SampleFilter:
    """Judges the individuals in `stores`, whose populations are those that were read and not yet `design`'s.

    `depths` has each sample's reads, and the number of SNPs that they are from.
    """

    def __init__(
        self, stores: Sequence[CountStore], depths: Mapping[str, np.ndarray], filters: Config, design: Design
    ) -> None:
        assert stores[0].called
        (names, numbers), populations, self._design = stores[0].called, stores[0].populations, design
        codes, genotypes = _survey(stores, len(names))
        called, homes = codes[GENOTYPES != NO_CALL].sum(axis=0), np.array(numbers)
        rates = called / codes.sum(axis=0)

        fates = np.full(len(names), KEPT, object)
        fates[rates < filters["min_sample_call_rate"]] = "call rate below min_sample_call_rate"
        fates[codes[0] == codes.sum(axis=0)] = "no calls"
        excluded = set(filters["exclude_samples"])
        fates[
            [name in excluded or name.partition("_")[2] in excluded and not design.samples for name in names]
        ] = "excluded"
        if not len(left := np.flatnonzero(fates == KEPT)):
            raise InputError(
                f"No sample is left: the best call rate is {rates.max():.2f}.", "Loosen the `filters`."
            )
        self.warnings = sample_loss_warnings(rates[(fates != "excluded") & (rates > 0)], filters)
        groups = (
            []
            if filters["keep_clones"]
            else [left[group] for group in clones(genotypes[:, left], homes[left])]
        )
        for group in groups:
            best = group[rates[group].argmax()]
            fates[group[group != best]] = f"a copy of {names[best]}"
        if groups:
            listed = abridged([in_prose([names[each] for each in group], 20) for group in groups], 30, "; ")
            self.warnings.append(
                f"These samples are one individual or clone within a population, and count once: {listed}. "
                "To count them all, set `filters.keep_clones: true`."
            )
        reasons = Counter(fate.partition(" of ")[0] for fate in fates[fates != KEPT])
        dropped = "; ".join(f"{reason}: {count:,}" for reason, count in reasons.items())
        self.notes = (
            [f"{reasons.total():,} of {len(names):,} samples are left out ({dropped})."] if reasons else []
        )

        self._kept = np.flatnonzero(fates == KEPT)
        self._columns = [populations.index(name) for name in design.populations]
        index = {column: number for number, column in enumerate(self._columns)}
        self.individuals = Individuals(
            [names[each] for each in self._kept], [index[each] for each in homes[self._kept]]
        )
        self.sizes = np.bincount(self.individuals.populations, minlength=len(design.populations))
        self._uncountable = codes[MANY_COPIES:PARTIAL].any()
        if self._uncountable and (fates[called > 0] != KEPT).any():
            problem = f"Samples cannot be dropped here from calls of over {MOST_COPIES} copies."
            raise InputError(
                problem, "Remove them from the samples table instead, or set `filters.keep_clones`."
            )
        heterozygous = codes[GENOTYPES == 1].sum(axis=0)
        self.samples = [
            Sample(
                name,
                populations[homes[at]],
                fates[at],
                float(rates[at]),
                float(np.divide(*depths[name])) if depths.get(name, (0, 0))[1] else None,
                float(heterozygous[at] / called[at]) if called[at] else None,
            )
            for at, name in enumerate(names)
        ]

    def records(self, snps: SnpBlock) -> Records:
        """Return the SNPs with the calls and counts of the kept individuals alone."""
        assert snps.calls
        calls, pools = snps.calls, np.array(self._design.are_pools)
        if len(self._kept) < len(calls.individuals.names):
            calls = Calls.of(calls.codes[:, self._kept], calls.records["reads"], self.individuals)
        counts, missing, _ = calls.sums(len(self.sizes), self._design.ploidy)
        as_read = np.flatnonzero(pools | self._uncountable)
        counts[:, as_read] = snps.counts[:, np.array(self._columns)[as_read]]
        missing += pools & ~counts.any(axis=2)
        return counted_records(replace(snps, counts=counts, calls=calls), missing / np.maximum(self.sizes, 1))
