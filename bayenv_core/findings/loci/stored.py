"""The listed loci and each SNP's evidence, as the findings job leaves them for the jobs that follow it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayenv_core.files import PathArg

_FILE = "loci.npz"


class StoredLoci(NamedTuple):
    """SNPs are known by their rows in the count store."""

    leads: np.ndarray  # each locus's strongest SNP
    extents: np.ndarray  # (loci, 2): the first and the last SNP
    follows: np.ndarray  # the covariate that each follows most closely; "" if none, or if it is flagged
    evidence_rows: np.ndarray  # of all SNPs that have any evidence, ascending
    evidence: np.ndarray  # the weighted mean of 1/p over the tests
    doubtful: np.ndarray  # the SNPs that are sex-linked, or in a locus with a flag on its genotypes

    def save(self, folder: PathArg) -> None:
        np.savez(Path(folder, _FILE), allow_pickle=False, **self._asdict())

    @classmethod
    def load(cls, folder: PathArg) -> "StoredLoci":
        with np.load(Path(folder, _FILE)) as stored:
            return cls(*(stored[name] for name in cls._fields))
