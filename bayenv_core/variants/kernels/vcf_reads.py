"""Compiled kernels that count the reads of each allele in a pooled VCF's records.

A FORMAT field is an array of (samples, values). Unless it says otherwise, a kernel returns FINE or the first
faulty sample.

`columns` gives each sample's population, or −1 to skip it. `calls` has a row for each sample, with the allele
numbers of its GT in all but the last column. `reads` is one record's (samples, alleles). `slots` gives each
allele's index in `tallies`, (rows, populations, slots), or −1 if it is not counted. `cell_counts`, (samples,
CellKind), is added to for later warnings. `text` is a uint8 array of VCF lines, and `at` is an offset into
it.
"""

import numpy as np

from bayenv_core.jit import kernel, step
from bayenv_core.variants.kernels.cells import COLON, COMMA, DOT, MAX_COUNT, ends_cell, read_number
from bayenv_core.variants.kernels.vcf_calls import (
    AD,
    AD_BOTH,
    AD_FORWARD,
    AD_REVERSE,
    AO,
    DP,
    FINE,
    GT,
    KEY_COUNT,
    MISSING_VALUE,
    PADDED_VALUE,
    RD,
    RO,
    ends_field,
    field_stop,
    read_keys,
)
from bayenv_core.variants.records import CellKind, Fate

UNASSIGNED = -2  # returned when a record does not say which ALT some reads belong to

# A dialect is the fields in which a caller writes read counts, padded with −1. A record has the first
# dialect whose first two fields it contains.
FREEBAYES, VARSCAN, GATK, CRISP = range(4)  # PoolSNP writes as VarScan does, and bcftools as GATK
DIALECTS = np.array([[RO, AO, AD], [RD, AD, -1], [AD, -1, -1], [AD_FORWARD, AD_REVERSE, AD_BOTH]])
_FEW_READS = 8  # DP may exceed the alleles' reads by this many without suspicion; a rule of thumb


@step
def _count_values(field: np.ndarray, sample: int) -> int:
    """Return how many values a sample has: 0 if all are `.`, and −1 if one is negative."""
    count, known = 0, False
    while count < field.shape[1] and field[sample, count] != PADDED_VALUE:
        if MISSING_VALUE < field[sample, count] < 0:
            return -1
        known |= field[sample, count] >= 0
        count += 1
    return count if known else 0


@step
def _add_listed(field: np.ndarray, columns: np.ndarray, reads: np.ndarray) -> int:
    """Add to `reads` a field that has a value for every allele, as GATK's AD does. `.` counts as 0."""
    for sample in range(len(columns)):
        values = _count_values(field, sample)
        if columns[sample] < 0 or values == 0:
            continue
        if values != reads.shape[1]:
            return sample
        for allele in range(values):
            reads[sample, allele] += max(0, field[sample, allele])
    return FINE


@step
def _add_split(
    ref: np.ndarray, alts: np.ndarray, calls: np.ndarray, columns: np.ndarray, reads: np.ndarray
) -> int:
    """Fill `reads` from separate fields for REF (RD or RO) and for the ALTs (AD or AO).

    `alts` must have a value for every ALT, or for each ALT in the sample's call. If it has reads and fits
    neither, UNASSIGNED is returned.
    """
    alleles = reads.shape[1]
    for sample in range(len(columns)):
        if columns[sample] < 0:
            continue
        ref_values, values = _count_values(ref, sample), _count_values(alts, sample)
        if not (0 <= ref_values <= 1 and 0 <= values < alleles):
            return sample
        reads[sample, 0] = ref[sample, 0] if ref_values else 0
        used = 0
        for allele in range(1, alleles):
            listed = values == alleles - 1
            for copy in range(calls.shape[1] - 1):
                listed |= calls[sample, copy] == allele
            if listed:
                if used < values:
                    reads[sample, allele] = max(0, alts[sample, used])
                used += 1
        if used != values:
            for value in range(values):
                if alts[sample, value] > 0:
                    return UNASSIGNED
    return FINE


@step
def _prefer_listed(
    field: np.ndarray, columns: np.ndarray, reads: np.ndarray, cell_counts: np.ndarray
) -> None:
    """Replace `reads`, taken from RO and AO, by FreeBayes' AD (`field`). Count where they disagree.

    They agree unless bcftools has split haplotypes, in which case only AD was added up.
    """
    for sample in range(len(columns)):
        if columns[sample] >= 0 and _count_values(field, sample) == reads.shape[1]:
            differs = False
            for allele in range(reads.shape[1]):
                differs |= reads[sample, allele] != max(0, field[sample, allele])
                reads[sample, allele] = max(0, field[sample, allele])
            cell_counts[sample, CellKind.TAGS_DISAGREE.value] += differs


@kernel
def tally_reads(
    dialect: int,
    first: np.ndarray,
    second: np.ndarray,
    third: np.ndarray,
    depths: np.ndarray,
    calls: np.ndarray,
    slots: np.ndarray,
    columns: np.ndarray,
    reads: np.ndarray,
    tallies: np.ndarray,
    cell_counts: np.ndarray,
    row: int,
) -> int:
    """Add one record's reads to `tallies[row]`. Return FINE, UNASSIGNED or a faulty sample.

    `first`, `second` and `third` are the dialect's fields, and `depths` is DP. `reads` is overwritten.
    """
    reads[:] = 0
    if dialect <= VARSCAN:
        verdict = _add_split(first, second, calls, columns, reads)
    else:
        verdict = _add_listed(first, columns, reads)
    if dialect == CRISP:
        verdict = max(verdict, _add_listed(second, columns, reads), _add_listed(third, columns, reads))
    if verdict != FINE:
        return verdict
    if dialect == FREEBAYES:
        _prefer_listed(third, columns, reads, cell_counts)
    for sample in range(len(columns)):
        population = columns[sample]
        if population < 0:
            continue
        total = 0
        for allele in range(len(slots)):
            total += reads[sample, allele]
            slot = slots[allele]
            if slot >= 0:
                summed = tallies[row, population, slot] + reads[sample, allele]
                tallies[row, population, slot] = min(summed, MAX_COUNT)
        if not total:
            cell_counts[sample, CellKind.EMPTY.value] += 1
            continue
        cell_counts[sample, CellKind.FILLED.value] += 1
        cell_counts[sample, CellKind.REF_ONLY.value] += total == reads[sample, 0]
        # VarScan's DP includes the reads of ALTs that it does not list.
        if dialect != VARSCAN and depths[sample, 0] > total + max(_FEW_READS, total // 2):
            cell_counts[sample, CellKind.FAR_BELOW_DEPTH.value] += 1
    return FINE


@step
def _read_called(text: np.ndarray, at: int, calls: np.ndarray, sample: int) -> int:
    """Set `calls[sample, allele] = allele` for each allele in a GT field, and return the field's end."""
    while not ends_field(text[at]):
        allele, stop = read_number(text, at, MAX_COUNT)
        if 0 <= allele < calls.shape[1]:
            calls[sample, allele] = allele
        at = max(stop, at + 1)
    return at


@step
def _read_line(
    text: np.ndarray, at: int, roles: np.ndarray, needed: int, fields: np.ndarray, calls: np.ndarray
) -> int:
    """Parse the sample cells after the tab at `at` into `fields` and `calls`.

    `roles` gives, for each key of FORMAT, its index in `fields`, `len(fields)` for GT, or −1 to skip it. The
    first `needed` fields must be comma-separated counts; a malformed later field is treated as absent.
    """
    for sample in range(fields.shape[1]):
        for role in range(len(fields)):
            fields[role, sample, 0] = PADDED_VALUE
        for key in range(len(roles)):
            role, at = roles[key], at + 1
            if role < 0:
                at = field_stop(text, at)
            elif role == len(fields):
                at = _read_called(text, at, calls, sample)
            else:
                whole = False
                for index in range(fields.shape[2] - 1):
                    value, at = read_number(text, at, MAX_COUNT)
                    if value < 0:
                        if text[at] == DOT:
                            at += 1
                        elif index or not ends_field(text[at]):
                            break
                        value = MISSING_VALUE
                    fields[role, sample, index], fields[role, sample, index + 1] = value, PADDED_VALUE
                    if text[np.uint64(at)] != COMMA:
                        whole = ends_field(text[np.uint64(at)])
                        break
                    at += 1
                if not whole:
                    if role < needed:
                        return sample
                    fields[role, sample, 0], at = PADDED_VALUE, field_stop(text, at)
            if text[np.uint64(at)] != COLON:
                break
        if not ends_cell(text[np.uint64(at)]):
            return sample
    return FINE


@kernel
def _dialect(key_indices: np.ndarray) -> int:
    """Return the first dialect that the record's FORMAT keys fit, or −1."""
    for dialect in range(len(DIALECTS)):
        first, second = DIALECTS[dialect, 0], DIALECTS[dialect, 1]
        if key_indices[first] >= 0 and (second < 0 or key_indices[second] >= 0):
            return dialect
    return -1


@kernel
def tally_read_lines(
    text: np.ndarray,
    starts: np.ndarray,
    slots: np.ndarray,
    slot_spans: np.ndarray,
    columns: np.ndarray,
    tallies: np.ndarray,
    cell_counts: np.ndarray,
    fates: np.ndarray,
) -> tuple[int, int]:
    """Apply `tally_reads` to each row whose fate is KEPT. An UNASSIGNED row gets MANY_ALLELES in `fates`.

    Row `r` has its FORMAT cell at `starts[r]`, and its alleles' slots in the range `slot_spans[r]` of
    `slots`. Return the first faulty row and sample, or else (FINE, FINE).
    """
    samples, key_indices, roles = len(columns), np.empty(KEY_COUNT, np.int64), np.empty(0, np.int64)
    fields, calls = np.empty((4, samples, 0), np.int32), np.empty((samples, 0), np.int16)
    reads = np.empty((samples, 0), np.int64)
    for row in range(len(starts)):
        if fates[row] != Fate.KEPT:
            continue
        keys, at = read_keys(text, starts[row], key_indices)
        dialect = _dialect(key_indices)
        if dialect < 0:
            continue
        alleles = slots[slot_spans[row, 0] : slot_spans[row, 1]]
        if reads.shape[1] != len(alleles):
            fields = np.empty((4, samples, len(alleles) + 1), np.int32)
            calls = np.empty((samples, len(alleles) + 1), np.int16)
            reads = np.empty((samples, len(alleles)), np.int64)
        if len(roles) != keys:
            roles = np.empty(keys, np.int64)
        roles[:], calls[:] = -1, -1
        for role in range(5):  # the dialect's three fields, DP and GT
            key = DIALECTS[dialect, role] if role < 3 else DP if role == 3 else GT
            if (
                key >= 0
                and key_indices[key] >= 0
                and (key != GT or (dialect <= VARSCAN and len(alleles) > 2))
            ):
                roles[key_indices[key]] = role
        verdict = _read_line(text, at, roles, 2 if dialect == FREEBAYES else 3, fields, calls)
        if verdict == FINE:
            first, second, third, depths = fields[0], fields[1], fields[2], fields[3]
            verdict = tally_reads(
                dialect,
                first,
                second,
                third,
                depths,
                calls,
                alleles,
                columns,
                reads,
                tallies,
                cell_counts,
                row,
            )
        if verdict == UNASSIGNED:
            fates[row] = Fate.MANY_ALLELES
        elif verdict != FINE:
            return row, verdict
    return FINE, FINE
