"""Compiled kernels that split a VCF's lines and count the called alleles.

`slots` gives the slot of each of a record's alleles, and `columns` the population of each sample, or −1.
`calls` (GT) is (samples, highest ploidy + 1), `depths` (DP) is (samples, 1), and `reads` (AD) is (samples,
2). A slot is an allele's index in `tallies`, or −1 if it is not counted. `text` is a uint8 array of VCF
lines, and `at` is an offset into it.

A cell is a tab-separated column of a line, and its fields lie between colons. `text` is a uint8 array of
whole lines, and `at` is an offset into it.
"""

import numpy as np

from bayenv_core.jit import kernel, step
from bayenv_core.variants.kernels.cells import (
    COLON,
    COMMA,
    DOT,
    MAX_COUNT,
    NEWLINE,
    TAB,
    ZERO,
    Problem,
    cell_stop,
    ends_cell,
    read_chrom_pos,
    read_number,
)
from bayenv_core.variants.records import DEPTH, SLOT_BITS, SLOTS, CellKind, Fate

# Finding where the cells of VCF lines start.

# Columns of `sites` after the contig and the position: where these cells start.
ID, REF, ALT, QUAL, FILTER, INFO, FORMAT = range(3, 10)


@kernel
def split_vcf(
    text: np.ndarray, line_stops: np.ndarray, samples: int, sites: np.ndarray
) -> tuple[int, Problem, int]:
    """Fill a row of `sites` for each line that is not empty, and check that it has `samples` sample cells.

    `text` is a uint8 array of whole lines, and `line_stops` has the offsets of its newlines. Return the
    number of rows filled, the first Problem (or NONE), and the offset at which parsing stopped.
    """
    row = at = 0
    for line_stop in line_stops:
        if line_stop > at:
            problem, at = read_chrom_pos(text, at, sites, row)
            if problem != Problem.NONE:
                return row, problem, at
            for cell in range(ID, FORMAT + 1):
                sites[row, cell] = at
                at = cell_stop(text, at) + 1
                if text[at - 1] == NEWLINE:
                    return row, Problem.COLUMNS, at - 1
            tabs = 0
            for byte in text[at:line_stop]:
                tabs += byte == TAB
            trailing = int(text[line_stop - 1] == TAB)
            if tabs + 1 - trailing != samples:
                return row, Problem.COLUMNS, line_stop
            row += 1
        at = line_stop + 1
    return row, Problem.NONE, at


# Finding the fields of a VCF line's FORMAT, and of its samples' cells.

FINE = -1  # returned on success by kernels that otherwise return the index of the first faulty sample
MISSING_VALUE, PADDED_VALUE = -(2**31), 1 - 2**31  # stand for `.` and for unused places in a row

# The FORMAT keys that are used. Those from AD on hold read counts of alleles.
KEYS = ("GT", "DP", "PL", "GL", "FT", "GQ", "AD", "RD", "RO", "AO", "ADf", "ADr", "ADb")
GT, DP, PL, GL, FT, GQ, AD, RD, RO, AO, AD_FORWARD, AD_REVERSE, AD_BOTH = range(len(KEYS))
KEY_COUNT = len(KEYS)
_KEY_CODES = np.array([int.from_bytes(key.encode(), "big") for key in KEYS])


@step
def ends_field(byte: int) -> bool:
    return (byte == COLON) | ends_cell(byte)


@step
def field_stop(text: np.ndarray, at: int) -> int:
    """Return the offset of the next colon, tab or newline."""
    while not ends_field(text[np.uint64(at)]):
        at += 1
    return at


@kernel
def read_keys(text: np.ndarray, at: int, key_indices: np.ndarray) -> tuple[int, int]:
    """Parse the FORMAT cell at `at`. Return its number of keys and the offset of its end.

    `key_indices` is overwritten with the index in FORMAT of each of KEYS, or −1 if it is absent.
    """
    key_indices[:] = -1
    keys = 0
    while True:
        stop, code = field_stop(text, at), 0
        for byte in range(at, min(stop, at + 4)):
            code = 256 * code + text[byte]
        for key in range(KEY_COUNT):
            if code == _KEY_CODES[key]:
                key_indices[key] = keys
        keys += 1
        if text[stop] != COLON:
            return keys, stop
        at = stop + 1


MISSING_CALL, PADDED_CALL = -1, -2  # padding follows a sample's last allele
MALFORMED = -2  # returned for a line with a cell that does not fit FORMAT
_TOO_NARROW = -3  # returned when a call has more alleles than `calls` has room for
_MOST_ALLELES = 2**15 - 1  # the largest allele number that fits the int16 of `calls`
_SLASH, _BAR, _N, _A = b"/|NA"
_P, _S = b"PS"
SOUND = -1  # in `faults`, which otherwise holds the CellKind that makes a sample's call no call


@kernel
def void_calls(
    calls: np.ndarray,
    depths: np.ndarray,
    faults: np.ndarray,
    columns: np.ndarray,
    imputed: bool,
    least_depth: int,
    cell_counts: np.ndarray,
) -> None:
    """Make the calls missing that failed a filter or, unless they were `imputed`, that no read supports.

    Each sample's reads are added up first, so that no filter hides a shallow sample.
    """
    for sample in range(len(columns)):
        fault = faults[sample]
        depth = depths[sample, 0]
        cell_counts[sample, CellKind.READS.value] += max(depth, 0)
        cell_counts[sample, CellKind.WITH_DEPTH.value] += depth >= 0
        if fault == SOUND or fault == CellKind.UNINFORMED.value:  # noqa: SIM109
            fault = SOUND if imputed else CellKind.UNREAD.value if depth == 0 else fault
        if (fault == SOUND or fault == CellKind.LOW_QUALITY.value) and 0 <= depth < least_depth:  # noqa: SIM109
            fault = CellKind.FEW_READS.value
        if fault != SOUND and columns[sample] >= 0:
            cell_counts[sample, fault] += calls[sample, 0] >= 0
            calls[sample, 0] = PADDED_CALL


@kernel
def tally_genotypes(
    calls: np.ndarray,
    depths: np.ndarray,
    reads: np.ndarray,
    slots: np.ndarray,
    columns: np.ndarray,
    ploidy: int,
    tallies: np.ndarray,
    missing: np.ndarray,
    cell_counts: np.ndarray,
    called_alleles: np.ndarray,
    read_sums: np.ndarray,
    row: int,
) -> int:
    """Add one record's calls to the outputs. Return FINE, or the first sample with an unlisted allele.

    `ploidy` is the study's, or 0. `tallies`, (rows, populations, SLOTS), gets the allele copies, and
    `missing`, (rows, populations), the sum of the samples' uncalled shares. `called_alleles`, (rows,
    samples), gets each call as `code_calls` takes it. `cell_counts` is (samples, CellKind).
    `read_sums[row]` gets the calls' mean depth, then the reads of REF and the first ALT in their
    heterozygotes.
    """
    several = heterozygous = other_ploidy = depth = with_depth = first_reads = second_reads = 0
    for sample in range(len(columns)):
        if columns[sample] < 0:
            continue
        population = np.uint64(columns[sample])
        # `seen` has a bit for each called slot, and `alts` is the bitwise OR of the called allele numbers.
        copies = called = seen = alts = by_slot = 0
        for copy in range(calls.shape[1] - 1):
            allele = calls[sample, copy]
            if 0 <= allele < len(slots):
                slot = slots[np.uint64(allele)]
                if slot >= 0:
                    tallies[np.uint64(row), population, np.uint64(slot)] += ploidy != 1
                    called, seen, alts = called + 1, seen | 1 << slot, alts | allele
                    by_slot += 1 << SLOT_BITS * int(slot)
            elif allele == PADDED_CALL:
                break
            elif allele != MISSING_CALL:
                return sample
            copies += 1
        if not called:
            missing[row, population] += 1
            cell_counts[sample, CellKind.EMPTY.value] += 1
            continue
        is_het = seen & (seen - 1) != 0
        if ploidy == 1:  # a homozygous call counts as one copy, and a heterozygous one as missing
            for slot in range(SLOTS):
                tallies[row, population, slot] += seen == 1 << slot
            missing[row, population] += is_het
        elif called < copies:
            missing[row, population] += 1 - called / copies
        cell_counts[sample, CellKind.FILLED.value] += 1
        cell_counts[sample, CellKind.REF_ONLY.value] += alts == 0
        several += called > 1
        heterozygous += is_het
        other_ploidy += copies != ploidy
        called_alleles[np.uint64(row), sample] = by_slot if called == copies else -by_slot
        depth, with_depth = depth + max(depths[sample, 0], 0), with_depth + (depths[sample, 0] > 0)
        het_with_ad = is_het & (alts == 1) & (reads[sample, 1] >= 0)
        first_reads += het_with_ad * max(reads[sample, 0], 0)
        second_reads += het_with_ad * reads[sample, 1]
        if depths[sample, 0] < 0:
            cell_counts[sample, CellKind.REF_WITHOUT_DEPTH.value + (alts > 0)] += 1
    read_sums[row, DEPTH] = depth / max(with_depth, 1)
    read_sums[row, DEPTH + 1], read_sums[row, DEPTH + 2] = first_reads, second_reads
    # Only the totals of these over all samples are used, so they are all added to the first sample.
    cell_counts[0, CellKind.SEVERAL_COPIES.value] += several
    cell_counts[0, CellKind.HETEROZYGOUS.value] += heterozygous
    cell_counts[0, CellKind.OTHER_PLOIDY.value] += other_ploidy
    return FINE


@step
def _digit(text: np.ndarray, at: int) -> int:
    """Return the value of the digit at `at`. Any other byte gives a number outside 0 to 9."""
    return int(np.int64(text[np.uint64(at)]) - ZERO)


@step
def _are_equal(text: np.ndarray, start: int, stop: int) -> bool:
    """Return whether a field has several numbers between commas, and all are the same."""
    period = 1
    while start + period < stop and text[np.uint64(start + period - 1)] != COMMA:
        period += 1
    for at in range(start + period, stop):
        if text[np.uint64(at)] != text[np.uint64(at - period)]:
            return False
    return start + period < stop and (stop + 1 - start) % period == 0 and 0 <= _digit(text, stop - 1) <= 9


@step
def _passes(text: np.ndarray, start: int, stop: int) -> bool:
    """Return whether an FT field is PASS, `.` or empty."""
    if stop - start == 4:
        return bool(text[start] == _P and text[start + 1] == _A and text[start + 2] == _S == text[start + 3])
    return bool(stop == start or (stop - start == 1 and text[start] == DOT))


@step
def _read_line(
    text: np.ndarray,
    at: int,
    keys: int,
    key_indices: np.ndarray,
    calls: np.ndarray,
    depths: np.ndarray,
    reads: np.ndarray,
    faults: np.ndarray,
    least_quality: int,
) -> int:
    """Parse the sample cells after the tab at `at` into `calls`, `depths`, `reads` and `faults`.

    `keys` and `key_indices` come from `read_keys`. Without DP, the depth is the sum of the alleles' reads. RO
    and AO are summed apart, since they repeat AD. Return FINE, MALFORMED or _TOO_NARROW.
    """
    calls_key, depth_key, alleles_key, reads_keys = key_indices[GT], key_indices[DP], key_indices[AD], 0
    filter_key, pl_key, gl_key = key_indices[FT], key_indices[PL], key_indices[GL]
    quality_key = key_indices[GQ] if least_quality else -1
    for key in range(AD, KEY_COUNT):
        if 0 <= key_indices[key] < 63:
            reads_keys |= 1 << key_indices[key]
    for sample in range(len(calls)):
        copies, depth, ro_and_ao, other_reads = 0, MISSING_VALUE, MISSING_VALUE, MISSING_VALUE
        reads[sample, 1], faults[sample] = MISSING_VALUE, SOUND
        for key in range(keys):
            at += 1
            if key == calls_key:
                byte = text[np.uint64(at)]
                if byte == _N and text[at + 1] == _A:  # R's missing value
                    at += 2
                else:
                    at += (byte == _SLASH) | (byte == _BAR)  # VCF 4.4 may phase the first allele
                    while True:
                        allele = _digit(text, at)
                        if allele == DOT - ZERO:
                            allele = MISSING_CALL
                        elif allele < 0 or allele > 9:
                            return MALFORMED
                        elif 0 <= _digit(text, at + 1) <= 9:
                            allele, at = read_number(text, at, _MOST_ALLELES)
                            at -= 1
                        if copies == calls.shape[1] - 1:
                            return _TOO_NARROW
                        calls[sample, copies] = allele
                        copies += 1
                        at += 1
                        if (text[np.uint64(at)] != _SLASH) & (text[np.uint64(at)] != _BAR):
                            break
                        at += 1
            elif key == depth_key or (key < 63 and reads_keys >> key & 1):
                first, at = read_number(text, at, MAX_COUNT)
                total = first
                if key == alleles_key and text[np.uint64(at)] == COMMA:
                    second, at = read_number(text, at + 1, MAX_COUNT)
                    reads[sample, 0], reads[sample, 1] = first, second
                    total = total if second < 0 else max(total, 0) + second
                while not ends_field(text[np.uint64(at)]):  # further alleles, or a number in another form
                    value, stop = read_number(text, at, MAX_COUNT)
                    if value >= 0:
                        total = max(total, value) if key == depth_key else max(total, 0) + value
                    at = max(stop, at + 1)
                if key == depth_key:
                    depth = total
                elif total >= 0 and (key == key_indices[RO] or key == key_indices[AO]):
                    ro_and_ao = max(ro_and_ao, 0) + total
                elif total >= 0:
                    other_reads = max(other_reads, 0) + total
            else:
                start, at = at, field_stop(text, at)
                if key == filter_key and not _passes(text, start, at):
                    faults[sample] = CellKind.FAILED.value
                elif key == quality_key and 0 <= read_number(text, start, MAX_COUNT)[0] < least_quality:
                    faults[sample] = CellKind.LOW_QUALITY.value
                elif (
                    (key == pl_key) | (key == gl_key)
                    and faults[sample] == SOUND
                    and _are_equal(text, start, at)
                ):
                    faults[sample] = CellKind.UNINFORMED.value
            if text[np.uint64(at)] != COLON:
                break
        if not ends_cell(text[np.uint64(at)]):
            return MALFORMED
        calls[sample, copies] = PADDED_CALL
        depths[sample, 0] = depth if depth >= 0 else min(max(ro_and_ao, other_reads), MAX_COUNT)
    return FINE


@kernel
def tally_genotype_lines(
    text: np.ndarray,
    starts: np.ndarray,
    slots: np.ndarray,
    slot_spans: np.ndarray,
    columns: np.ndarray,
    ploidy: int,
    imputed: bool,
    least_depth: int,
    least_quality: int,
    tallies: np.ndarray,
    missing: np.ndarray,
    cell_counts: np.ndarray,
    called_alleles: np.ndarray,
    read_sums: np.ndarray,
    fates: np.ndarray,
) -> tuple[int, int]:
    """Apply `tally_genotypes`, which describes the outputs, to each row whose entry in `fates` is KEPT.

    Row `r` has its FORMAT cell at `starts[r]`, and its alleles' slots in the range `slot_spans[r]` of
    `slots`. Return the first faulty row with its faulty sample or MALFORMED, or else (FINE, FINE).
    """
    key_indices = np.empty(KEY_COUNT, np.int64)
    calls, depths = np.empty((len(columns), 3), np.int16), np.empty((len(columns), 1), np.int32)
    reads, faults = np.zeros((len(columns), 2), np.int32), np.empty(len(columns), np.int8)
    for row in range(len(starts)):
        if fates[row] != Fate.KEPT:
            continue
        keys, at = read_keys(text, starts[row], key_indices)
        if key_indices[GT] < 0:
            continue
        verdict = _read_line(text, at, keys, key_indices, calls, depths, reads, faults, least_quality)
        while verdict == _TOO_NARROW:
            calls = np.empty((len(columns), 2 * calls.shape[1]), np.int16)
            verdict = _read_line(text, at, keys, key_indices, calls, depths, reads, faults, least_quality)
        if verdict == FINE:
            void_calls(calls, depths, faults, columns, imputed, least_depth, cell_counts)
            alleles = slots[slot_spans[row, 0] : slot_spans[row, 1]]
            verdict = tally_genotypes(
                calls,
                depths,
                reads,
                alleles,
                columns,
                ploidy,
                tallies,
                missing,
                cell_counts,
                called_alleles,
                read_sums,
                row,
            )
        if verdict != FINE:
            return row, verdict
    return FINE, FINE
