"""A study as its tables describe it, and the doubts that stop it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg

# Signs that an input is not what it is taken for. If one is true the results are wrong, so the run stops.
# Only the user can know. The config's `confirm` lists the doubts that they have looked into.


class Doubt(str):
    """A message that stops the run unless `confirm` has its `name`. With no name, it names its own key."""

    name: str

    def __new__(cls, name: str, message: str) -> "Doubt":
        doubt = super().__new__(cls, message)
        doubt.name = name
        return doubt


def settled(warnings: Iterable[str], confirmed: Collection[str], path: PathArg | None = None) -> list[str]:
    """Return the warnings, each once, or raise InputError for the first doubt that is not `confirmed`."""
    warnings = list(warnings)
    for each in warnings:
        if isinstance(each, Doubt) and each.name not in confirmed:
            cure = f"If the input is right as it is, add `confirm: [{each.name}]` to the config."
            raise InputError(each, cure if each.name else "", None if str(path) in each else path)
    return list(dict.fromkeys(map(str, warnings)))


# A study's populations and covariates, once its tables are read and joined.

FEW_POPULATIONS = 8  # rule of thumb: with fewer, users are warned that drift can mimic a covariate


@dataclass(frozen=True)
class Design:
    """The populations and samples of a study, which is all that counting alleles needs.

    It holds no covariates, so adding one does not redo the counts. Snakemake rules pass it in their params as
    `dataclasses.asdict(design)`.
    """

    populations: list[str]  # those analysed, in the order of the populations table
    all_populations: list[str]  # with the excluded ones: the column order of formats without names
    # Each population's pool size in haploid genome copies, or 0 if it is not a pool. None if none is.
    pool_chromosomes: list[int] | None = None
    samples: dict[str, str] | None = None  # sample → population, excluded populations too
    ploidy: int | None = None  # of individuals, if the config states it
    skip_absent_samples: bool = False  # go on without the `samples` that a file lacks
    likelihoods: bool = False  # read a VCF's genotype likelihoods (PL or GL) instead of its calls
    imputed: bool = False  # count a VCF's calls that have no reads
    structural: bool = False  # count biallelic structural variants as SNPs
    least_of_a_call: list[int] = field(default_factory=lambda: [0, 0])  # its depth, and its GQ
    confirmed: list[str] = field(default_factory=list)  # the doubts about the variants that stop no run
    # The sample in each row of the table. Kept only if the variants' samples are matched by order.
    sample_rows: list[str] | None = field(default=None, compare=False)

    @property
    def are_pools(self) -> list[bool]:
        return [size > 0 for size in self.pool_chromosomes or [0] * len(self.populations)]

    @property
    def unit(self) -> str:
        """The unit of the counts: reads for pools, allele copies for individuals, or both."""
        units = {"reads": any(self.are_pools), "allele copies": not all(self.are_pools)}
        return " or ".join(name for name, found in units.items() if found)


class Scenario(TypedDict):
    """Another environment for the same sites, such as a future climate, for the genetic offset."""

    stem: str  # the name of its result files, without the suffix
    values: dict[str, list[float | None]]  # for each covariate of the offset, a value per population
    mapped: bool  # whether it gets a map: every covariate is a raster band, both today and in the scenario
    bands: list[dict[str, list[Any]]]  # if mapped, covariate → [file, band from 0]: today's, then its own


@dataclass(frozen=True)
class Study:
    """Everything that a study's tables and rasters say: its design, covariates and scenarios."""

    design: Design
    covariates: dict[str, list[float | None]]  # unscaled, in `design.populations` order; None if missing
    file_names: dict[str, str]  # covariate → the stem of its result files
    notes: list[str] = field(default_factory=list)  # what was assumed, for the log and the report
    coordinates: list[list[float] | None] = field(default_factory=list)  # [longitude, latitude] by population
    scenarios: dict[str, Scenario] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    adjusted_for: dict[str, list[float | None]] = field(default_factory=dict)  # as `covariates`, with no None
    females: dict[str, bool] = field(default_factory=dict)  # by sample, for those whose sex is given
    batches: dict[str, dict[str, str]] = field(default_factory=dict)  # column → sample → its cell
    bands: dict[str, list[Any]] = field(default_factory=dict)  # raster covariate → [file, band from 0]

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Study":
        """Undo `dataclasses.asdict`."""
        return replace(cls(**fields), design=Design(**fields["design"]))
