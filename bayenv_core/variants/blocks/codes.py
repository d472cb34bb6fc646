"""The numbers by which parsers report alleles, and what became of a record."""

from enum import IntEnum

# Alleles are tallied in slots: the four bases, then all other alleles together.
BASES = "ACGT"
OTHER = 4
SLOTS = 5
NO_ALLELE = -1  # `*` and <NON_REF>

NO_CALL = 3  # an individual's genotype is this, or its copies of ALT as a diploid
# What is kept of a record's reads: the mean depth, then the heterozygotes' reads of each of two alleles.
DEPTH, READ_SUMS = 0, 3


class Fate(IntEnum):
    """A record gets the first of these that applies, in the order of docs/variants.md."""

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


class Sign(IntEnum):
    """What is counted of each sample's cells in a VCF, to tell how the file was made."""

    FILLED = 0  # with a call, or for pools with reads
    EMPTY = 1
    REF_ONLY = 2
    UNREAD = 3  # called, at a depth of 0
    REF_WITHOUT_DEPTH = 4
    ALT_WITHOUT_DEPTH = 5
    SEVERAL_COPIES = 6
    HETEROZYGOUS = 7
    OTHER_PLOIDY = 8  # than the study states
    TAGS_DISAGREE = 9
    FAR_BELOW_DEPTH = 10
