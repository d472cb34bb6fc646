"""A study's populations and covariates, once its tables are read and joined."""

from dataclasses import dataclass, field
from typing import Any, TypedDict

FEW_POPULATIONS = 8  # with fewer, a covariate can hardly be told from drift


@dataclass(frozen=True)
class Design:
    """All that counting needs. It holds no covariate, so that a new one does not redo the counts.

    Rules pass it as `dataclasses.asdict(design)` in their params.
    """

    populations: list[str]  # those analysed, in the order of the populations table
    listed: list[str]  # with the excluded ones: the column order of formats without names
    pool_chromosomes: list[int] | None = None  # of `populations`, with 0 for individuals; None if no pool
    samples: dict[str, str] | None = None  # sample → population, excluded populations too
    ploidy: int | None = None  # of individuals, if the config states it
    skip_absent_samples: bool = False  # go on without the `samples` that a file lacks
    likelihoods: bool = False  # a VCF's PL or GL are read, and not its calls
    # The samples table's rows, in order. A run keeps them only if its variants go by that order.
    sample_rows: list[str] | None = field(default=None, compare=False)

    @property
    def are_pools(self) -> list[bool]:
        return [size > 0 for size in self.pool_chromosomes or [0] * len(self.populations)]

    @property
    def unit(self) -> str:
        """Of the counts."""
        kinds = {"reads": any(self.are_pools), "allele copies": not all(self.are_pools)}
        return " or ".join(kind for kind, found in kinds.items() if found)


class Scenario(TypedDict):
    """Another environment for the same sites."""

    stem: str  # of its result files
    values: dict[str, list[float | None]]  # of the offset's covariates
    mapped: bool  # whether rasters give every one of them, both today and here
    bands: list[dict[str, list[Any]]]  # if so, each one's file and band (from 0): today, and then here


@dataclass(frozen=True)
class Study:
    design: Design
    covariates: dict[str, list[float | None]]  # as typed, in `design.populations` order; None for no value
    file_names: dict[str, str]  # covariate → the stem of its result files
    notes: list[str] = field(default_factory=list)  # what was assumed, for the log and the report
    coordinates: list[list[float] | None] = field(default_factory=list)  # [longitude, latitude] of each
    scenarios: dict[str, Scenario] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    adjusted_for: dict[str, list[float | None]] = field(default_factory=dict)  # as `covariates`, with no None
    females: dict[str, bool] = field(default_factory=dict)  # by sample, for those whose sex is given
    bands: dict[str, list[Any]] = field(default_factory=dict)  # the file and band of each raster covariate
