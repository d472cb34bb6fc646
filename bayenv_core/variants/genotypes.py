"""What the readers of plain genotypes share: PLINK's files, Genepop and matrices."""

from collections.abc import Sequence

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.variants.columns import join_samples
from bayenv_core.variants.records import Calls, Records, Remark, SnpBlock, Source
from bayenv_core.variants.vcf_faults import HAPLOID_NOTE, ploidy_remarks


class Genotypes(Source):
    """A subclass calls `join`, and then yields the `records` of its blocks."""

    def join(self, names: Sequence[str], samples: dict[str, str] | None) -> None:
        """Match the file's `names` to `samples`, which map each to its population."""
        if samples is None and not set(self.design.populations) <= set(names):
            problem = "The study has no samples table, and the file's samples are not its populations."
            raise InputError(problem, "Set `samples` to a table of each sample's population.", self.path)
        homes = join_samples(self, names, samples or {name: name for name in self.design.all_populations})
        self._columns = self.individuals.columns_in(names)
        self._sizes = np.bincount(homes[homes >= 0])
        self._calls = self._heterozygous = 0
        self.notes += [HAPLOID_NOTE] if self.design.ploidy == 1 else []

    def records(self, sites: Sequence[np.ndarray], codes: np.ndarray, fates: np.ndarray) -> Records:
        """`sites` are the first five columns of a `SnpBlock`, and `codes` the calls of the file's samples."""
        calls = Calls.of(np.where(self._columns < 0, 0, codes[:, self._columns]), None, self.individuals)
        counts, missing, heterozygous = calls.sums(len(self._sizes), self.design.ploidy)
        self._calls += int(np.count_nonzero(calls.codes))
        self._heterozygous += int(heterozygous.sum())
        absent = np.bincount(self.individuals.populations) - self._sizes
        chrom, pos, names, ref, alt = sites
        snps = SnpBlock(chrom, pos, names, ref, alt, counts, calls=calls)
        return Records(snps, fates.astype(np.uint8), (missing - absent) / self._sizes)

    def remarks(self) -> list[Remark]:
        return list(ploidy_remarks(self.design.ploidy, self._calls, self._heterozygous, 0))
