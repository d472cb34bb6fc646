"""Integer codes that the parsers share: for alleles, for a record's fate, and for a VCF's diagnostics."""

from enum import IntEnum

# A "slot" is an index on the allele axis of a count array: 0 to 3 for the bases, OTHER for all other alleles.
BASES = "ACGT"
OTHER = 4
SLOTS = 5
NO_ALLELE = -1  # for an ALT that stands for no particular sequence, such as `*`, `.` or <NON_REF>
# A third allele counts as sequencing error if it has one read, or up to 1 in this many. A rule of thumb.
READS_PER_ERROR = 20

NO_CALL = 3  # a missing genotype; 0, 1 and 2 are the copies of ALT, as if diploid
# A record has READ_SUMS read summaries: mean depth (index DEPTH), then heterozygotes' reads of two alleles.
DEPTH, READ_SUMS = 0, 3


class Fate(IntEnum):
    """Whether a record is kept, or else the first reason why not. See docs/reference/variants.md."""

    KEPT = 0
    OUTSIDE_REGIONS = 1
    FAILED_FILTER = 2
    NOT_A_SNP = 3
    NO_DATA = 4
    ONE_ALLELE = 5
    MANY_ALLELES = 6
    MISSING = 7
    SHALLOW = 8
    DEEP = 9
    LOW_COUNT = 10
    LOW_FREQUENCY = 11
    DUPLICATE = 12
    REPEATED_ROW = 13


class CellKind(IntEnum):
    """Properties of a VCF's sample cells, which are counted to detect problems in how the file was made."""

    FILLED = 0  # with a call, or for pools with reads
    EMPTY = 1
    REF_ONLY = 2
    UNREAD = 3  # called, at a depth of 0
    REF_WITHOUT_DEPTH = 4
    ALT_WITHOUT_DEPTH = 5
    SEVERAL_COPIES = 6  # a call of two or more allele copies, so not haploid
    HETEROZYGOUS = 7
    OTHER_PLOIDY = 8  # a call whose ploidy differs from the study's
    TAGS_DISAGREE = 9  # AD differs from RO and AO
    FAR_BELOW_DEPTH = 10  # the alleles' reads add up to far less than DP
    UNINFORMED = 11  # called, though all genotypes are equally likely
    FAILED = 12  # called, but marked by a filter in FT
