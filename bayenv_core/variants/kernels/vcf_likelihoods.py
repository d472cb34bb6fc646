"""Compiled kernels that reduce a VCF record's PL or GL to the three genotypes of its two main alleles.

`values` is (samples, genotypes) in log10, with NaN for `.`, and `lengths` says how many each sample has.
`calls` has a row for each sample, with the columns below. `slots` gives the slot of each allele. `indices`
gives each sample's index among the study's individuals, or −1. `logs` is the output: log10 likelihoods of 0,
1 and 2 copies of ALT, (individuals, 3) for each record. It comes filled with NaN, and a haploid keeps NaN for
1 copy.

A slot is an allele's index in an array of counts: 0 to 3 for A, C, G and T, and OTHER for any other allele.
`*` and <*> have −1. A record's fate is KEPT, or the reason why it is dropped. FINE means no fault. `text` is
a uint8 array of VCF lines, and `at` is an offset into it.
"""

import numpy as np

from bayenv_core.jit import kernel, step
from bayenv_core.variants.kernels.alleles import commonest
from bayenv_core.variants.kernels.cells import COLON, COMMA, DOT, ends_cell, read_decimal, read_number
from bayenv_core.variants.kernels.vcf_calls import (
    DP,
    FINE,
    GL,
    GT,
    KEY_COUNT,
    PL,
    ends_field,
    field_stop,
    read_keys,
)
from bayenv_core.variants.records import OTHER, READS_PER_ERROR, SLOTS, Fate

# What may be wrong with a sample's values.
NOT_NUMBERS, WRONG_LENGTH, ABOVE_ONE, ALL_ZERO, OTHER_PLOIDY = range(5)
# Entries of `counters`: genotypes with likelihoods or a call, those whose likelihoods are made from the
# call, and those that count as missing because neither is usable.
GIVEN, FROM_CALL, LOST = range(3)
# Columns of `calls`. PLOIDY is 0 where GT does not show it, and an allele that is not called is −1.
PLOIDY, FIRST, SECOND, DEPTH = range(4)
NO_DEPTH_FIELD, DEPTH_MISSING = -2, -1
_SLASH, _BAR = b"/|"
_MOST_READS = 10**6  # caps the numbers parsed from DP and GT
# The log10 likelihood of one read under the heterozygote, and under the other homozygote (1% error).
_HALF, _MISREAD = np.log10(0.5), -2.0
_CERTAIN_READS = 10  # a homozygous call of this depth is taken as certain; a rule of thumb
_DECISIVE = 5.0  # a log10 likelihood ratio too large to come from one misread base
_ROUNDING = 0.005  # a log10 likelihood may exceed 0 by this much, as rounding error


@step
def _slots_of(genotype: int, haploid: bool, slots: np.ndarray) -> tuple[int, int]:
    """Return the slots of a genotype's two alleles. VCF orders diploid genotypes 00, 01, 11, 02, 12, 22."""
    if haploid:
        return slots[genotype], slots[genotype]
    second = 0
    while genotype > second:
        genotype, second = genotype - second - 1, second + 1
    return slots[genotype], slots[second]


@step
def _count_known(values: np.ndarray, sample: int, length: int) -> int:
    """Return how many of a sample's first `length` values are not NaN."""
    known = 0
    for genotype in range(min(length, values.shape[1])):
        known += values[sample, genotype] == values[sample, genotype]
    return known


@kernel
def take_fuller(
    values: np.ndarray, lengths: np.ndarray, others: np.ndarray, other_lengths: np.ndarray
) -> None:
    """Overwrite a sample's GL (`values`, `lengths`) with its PL (`others`) if that has fewer gaps.

    GL is preferred otherwise, because PL is rounded to whole numbers.
    """
    for sample in range(len(lengths)):
        if _count_known(others, sample, other_lengths[sample]) > _count_known(
            values, sample, lengths[sample]
        ):
            lengths[sample] = other_lengths[sample]
            for genotype in range(values.shape[1]):
                values[sample, genotype] = others[sample, genotype]


@step
def _length_fault(length: int, alleles: int, ploidy: int, is_called: bool) -> int:
    """Return FINE if `length` values fit the number of alleles and the ploidy, or else the fault's code."""
    if ploidy > 2 or (length != alleles and length != alleles * (alleles + 1) // 2):
        return WRONG_LENGTH
    # Filters write ./. even for haploids, and two values can only be a haploid's.
    if ploidy == 0 or (length == 2 and not is_called) or (ploidy == 1) == (length == alleles):
        return FINE
    return OTHER_PLOIDY


@step
def _call_is_usable(calls: np.ndarray, sample: int, length: int, alleles: int) -> bool:
    """Return whether a call may replace missing likelihoods: it must be complete and based on reads.

    `bcftools merge --missing-to-ref` writes 0/0 with neither a depth nor a likelihood.
    """
    return (
        0 <= calls[sample, FIRST] < alleles
        and (
            calls[sample, PLOIDY] == 1
            or (calls[sample, PLOIDY] == 2 and 0 <= calls[sample, SECOND] < alleles)
        )
        and calls[sample, DEPTH] != 0
        and (length > 0 or calls[sample, DEPTH] != DEPTH_MISSING)
    )


@step
def _called_slots(calls: np.ndarray, sample: int, slots: np.ndarray) -> tuple[int, int]:
    """Return the slots of a sample's two called alleles. A haploid's allele is given twice."""
    return slots[calls[sample, FIRST]], slots[calls[sample, SECOND if calls[sample, PLOIDY] == 2 else FIRST]]


@step
def _tally_likeliest(
    values: np.ndarray,
    lengths: np.ndarray,
    calls: np.ndarray,
    indices: np.ndarray,
    slots: np.ndarray,
    totals: np.ndarray,
) -> tuple[int, int]:
    """Add the alleles of each sample's likeliest genotype to `totals`, which has a count for each slot.

    A usable call stands in where fewer than two values are known. `lengths` is set to 0 where none is. Return
    the first faulty sample and its fault, or (FINE, FINE).
    """
    alleles = len(slots)
    for sample in range(len(indices)):
        if indices[sample] < 0:
            continue
        best, top, bottom, known = -1, -np.inf, np.inf, 0
        for genotype in range(min(lengths[sample], values.shape[1])):
            value = values[sample, genotype]
            best, top = (genotype, value) if value > top else (best, top)
            bottom, known = value if value < bottom else bottom, known + (value == value)
        if not known:
            lengths[sample] = 0
        else:
            fault = _length_fault(lengths[sample], alleles, calls[sample, PLOIDY], calls[sample, FIRST] >= 0)
            if fault != FINE:
                return sample, fault
            if top > _ROUNDING:
                return sample, ABOVE_ONE
            if best < 0:
                return sample, ALL_ZERO
        if top > bottom:
            haploid = lengths[sample] == alleles
            first, second = _slots_of(best, haploid, slots)
        elif known < 2 and _call_is_usable(calls, sample, lengths[sample], alleles):
            haploid = calls[sample, PLOIDY] == 1
            first, second = _called_slots(calls, sample, slots)
        else:
            continue
        totals[max(first, 0)] += first >= 0
        totals[max(second, 0)] += second >= 0 and not haploid
    return FINE, FINE


@kernel
def _choose_alleles(totals: np.ndarray, slots: np.ndarray, alleles: np.ndarray) -> Fate:
    """Put the slots of the two commonest alleles in `alleles`, REF first, and return the record's fate."""
    # The low bit breaks ties in favour of alleles that the record lists.
    scores = 2 * totals
    for slot in slots:
        if slot >= 0:
            scores[slot] |= 1
    first = commonest(scores, slots[0], -1, -1)
    second = commonest(scores, slots[0], first, -1)
    alleles[0], alleles[1] = (second, first) if second == slots[0] else (first, second)
    if first == OTHER or second == OTHER:  # noqa: SIM109
        return Fate.NOT_A_SNP
    if totals[commonest(scores, slots[0], first, second)] > max(1, totals.sum() // READS_PER_ERROR):
        return Fate.MANY_ALLELES
    return Fate.KEPT


@step
def _take_call(calls: np.ndarray, sample: int, copies: int, logs: np.ndarray, index: int) -> None:
    """Fill `logs[index]` for a called genotype with `copies` of ALT, counted as in a diploid.

    The call is taken as certain, unless it is a homozygote whose DP shows only a few reads.
    """
    depth = calls[sample, DEPTH]
    reads = depth if 0 < depth < _CERTAIN_READS and copies != 1 else np.inf
    for genotype in range(3):
        logs[index, genotype] = 0 if genotype == copies else reads * (_HALF if genotype == 1 else _MISREAD)
    if calls[sample, PLOIDY] == 1:
        logs[index, 1] = np.nan


@step
def _keep_two(
    values: np.ndarray,
    lengths: np.ndarray,
    calls: np.ndarray,
    indices: np.ndarray,
    slots: np.ndarray,
    alleles: np.ndarray,
    logs: np.ndarray,
    counters: np.ndarray,
) -> Fate:
    """Fill `logs` with the likelihoods of the genotypes of the two `alleles`. Return the record's fate.

    A merge leaves `.` for each genotype with an allele that the sample's own file did not list. The values
    for <*> are then used, or else the call. An individual with neither gets NaN in its first column.
    `counters` is added to.
    """
    ref, alt = alleles[0], alleles[1]
    for sample in range(len(indices)):
        index, haploid = indices[sample], lengths[sample] == len(slots)
        if index < 0:
            continue
        # The best log10 likelihood among genotypes: of the two alleles only, with a third allele, with `*` or
        # <*> at all, of REF with one of those, and of those alone.
        within = third = unnamed = ref_and_other = other = -np.inf
        for genotype in range(lengths[sample]):
            value, (first, second) = values[sample, genotype], _slots_of(genotype, haploid, slots)
            if value != value:
                continue
            if first < 0 or second < 0:
                unnamed = max(unnamed, value)
                other = max(other, value) if max(first, second) < 0 else other
                ref_and_other = max(ref_and_other, value) if max(first, second) == ref else ref_and_other
            elif (first != ref and first != alt) or (second != ref and second != alt):
                third = max(third, value)
            else:  # several haplotypes may have the same base
                copies, within = int(first == alt) + int(second == alt), max(within, value)
                logs[index, copies] = logs[index, copies] if logs[index, copies] > value else value
        if third > max(within + _DECISIVE, unnamed):
            return Fate.MANY_ALLELES
        if unnamed > within + _DECISIVE:
            logs[index, 0] = np.nan
            continue
        if np.isnan(logs[index, 2]) and other > -np.inf:  # <*> stands for any allele that was not listed
            logs[index, 1], logs[index, 2] = np.nan if haploid else ref_and_other, other
        if not np.isnan(logs[index, 0] + logs[index, 2]) and (haploid or not np.isnan(logs[index, 1])):
            continue
        logs[index, 0] = np.nan
        if _call_is_usable(calls, sample, lengths[sample], len(slots)):
            first, second = _called_slots(calls, sample, slots)
            if (first == ref or first == alt) and (second == ref or second == alt):  # noqa: SIM109
                _take_call(calls, sample, int(first == alt) + int(second == alt), logs, index)
                counters[FROM_CALL] += 1
                continue
        counters[LOST] += calls[sample, DEPTH] != 0 and (lengths[sample] > 0 or calls[sample, FIRST] >= 0)
    return Fate.KEPT


@kernel
def take_record(
    has_field: bool,
    values: np.ndarray,
    lengths: np.ndarray,
    calls: np.ndarray,
    indices: np.ndarray,
    slots: np.ndarray,
    row: int,
    tallies: np.ndarray,
    alleles: np.ndarray,
    logs: np.ndarray,
    fates: np.ndarray,
    counters: np.ndarray,
) -> tuple[int, int]:
    """Fill in `row` of `alleles` (the slots of REF and ALT), `logs` and `fates`, and add to `counters`.

    `has_field` says whether the record has PL or GL. `tallies`, (rows, populations, SLOTS), holds the reads
    of any pools, which count toward the choice of the two alleles. `lengths` and `calls` may be changed.
    Return the first faulty sample and its fault, or (FINE, FINE).
    """
    if not has_field:  # without PL or GL, the record has no data for anyone
        for sample in range(len(indices)):
            is_lost = indices[sample] >= 0 and calls[sample, FIRST] >= 0
            counters[GIVEN], counters[LOST] = counters[GIVEN] + is_lost, counters[LOST] + is_lost
            calls[sample, FIRST] = -1
    totals = np.zeros(SLOTS, np.int64)
    for population in range(tallies.shape[1]):
        for slot in range(SLOTS):
            totals[slot] += tallies[row, population, slot]
    sample, fault = _tally_likeliest(values, lengths, calls, indices, slots, totals)
    if sample != FINE:
        return sample, fault
    for sample in range(len(indices)):
        counters[GIVEN] += indices[sample] >= 0 and (lengths[sample] > 0 or calls[sample, FIRST] >= 0)
    fate = _choose_alleles(totals, slots, alleles[row])
    if fate == Fate.KEPT:
        fate = _keep_two(values, lengths, calls, indices, slots, alleles[row], logs[row], counters)
    fates[row] = fate.value
    return FINE, FINE


@step
def _read_call(text: np.ndarray, at: int, calls: np.ndarray, sample: int) -> int:
    """Parse a GT field into `calls[sample]`, and return the offset after its last allele."""
    at += text[np.uint64(at)] == _SLASH or text[np.uint64(at)] == _BAR  # VCF 4.4 may phase the first allele
    ploidy = 0
    while True:
        allele, at = read_number(text, at, _MOST_READS)
        at += text[np.uint64(at)] == DOT
        if ploidy < 2:
            calls[sample, FIRST + ploidy] = allele
        ploidy += 1
        if text[np.uint64(at)] != _SLASH and text[np.uint64(at)] != _BAR:
            calls[sample, PLOIDY] = ploidy if ploidy > 1 or allele >= 0 else 0
            return at
        at += 1


@step
def _read_line(
    text: np.ndarray,
    at: int,
    keys: int,
    key_indices: np.ndarray,
    values: np.ndarray,
    lengths: np.ndarray,
    calls: np.ndarray,
) -> int:
    """Parse the sample cells after the tab at `at` into `values`, `lengths` and `calls`.

    `keys` and `key_indices` come from `read_keys`. `values` and `lengths` have an extra first axis, for GL
    and then PL; a record with only one of them uses index 0. Return the first faulty sample, or FINE.
    """
    call_key, depth_key, gl_key, pl_key = key_indices[GT], key_indices[DP], key_indices[GL], key_indices[PL]
    for sample in range(len(calls)):
        lengths[0, sample] = lengths[1, sample] = calls[sample, PLOIDY] = 0
        calls[sample, FIRST] = calls[sample, SECOND] = -1
        calls[sample, DEPTH] = DEPTH_MISSING if depth_key >= 0 else NO_DEPTH_FIELD
        for key in range(keys):
            at += 1
            if key == call_key:
                at = _read_call(text, at, calls, sample)
            elif key == depth_key:
                calls[sample, DEPTH], at = read_number(text, at, _MOST_READS)
            elif key == gl_key or key == pl_key:  # noqa: SIM109
                field, unit, count = int(key == pl_key and gl_key >= 0), -0.1 if key == pl_key else 1.0, 0
                while not ends_field(text[np.uint64(at)]):
                    value, stop = read_decimal(text, at)
                    at = stop + (stop == at and text[at] == DOT)
                    if not (text[np.uint64(at)] == COMMA or ends_field(text[np.uint64(at)])):
                        return sample
                    values[field, sample, min(count, values.shape[2] - 1)], count = unit * value, count + 1
                    at += text[np.uint64(at)] == COMMA
                lengths[field, sample] = count
            at = field_stop(text, at)
            if text[np.uint64(at)] != COLON:
                break
        if not ends_cell(text[np.uint64(at)]):
            return sample
    return FINE


@kernel
def take_lines(
    text: np.ndarray,
    starts: np.ndarray,
    slots: np.ndarray,
    slot_spans: np.ndarray,
    indices: np.ndarray,
    tallies: np.ndarray,
    alleles: np.ndarray,
    logs: np.ndarray,
    fates: np.ndarray,
    counters: np.ndarray,
) -> tuple[int, int, int]:
    """Apply `take_record`, which describes the outputs, to each row whose fate is KEPT.

    Row `r` has its FORMAT cell at `starts[r]`, and its alleles' slots in the range `slot_spans[r]` of
    `slots`. Return the first faulty row, its sample and the fault's code, or else FINE for all three.
    """
    samples, key_indices = len(indices), np.empty(KEY_COUNT, np.int64)
    values, lengths = np.empty((2, samples, 0)), np.empty((2, samples), np.int64)
    calls = np.empty((samples, DEPTH + 1), np.int64)
    for row in range(len(starts)):
        if fates[row] != Fate.KEPT:
            continue
        keys, at = read_keys(text, starts[row], key_indices)
        own = slots[slot_spans[row, 0] : slot_spans[row, 1]]
        if values.shape[2] < len(own) * (len(own) + 1) // 2:
            values = np.empty((2, samples, len(own) * (len(own) + 1) // 2))
        sample, fault = _read_line(text, at, keys, key_indices, values, lengths, calls), NOT_NUMBERS
        if sample == FINE:
            fields = int(key_indices[GL] >= 0) + int(key_indices[PL] >= 0)
            if fields == 2:
                take_fuller(values[0], lengths[0], values[1], lengths[1])
            sample, fault = take_record(
                fields > 0,
                values[0],
                lengths[0],
                calls,
                indices,
                own,
                row,
                tallies,
                alleles,
                logs,
                fates,
                counters,
            )
        if sample != FINE:
            return row, sample, fault
    return FINE, FINE, FINE
