"""From a VCF record's PL or GL to the likelihoods of the three genotypes of its two alleles.

`values` is (samples, genotypes) in log10, with NaN for `.`, and `lengths` says how many each sample has.
`calls` has a row for each sample, with the columns below.
`places` has each sample's place among the study's individuals, or −1.
"""

import numpy as np

from bayenv_core.jit import kernel
from bayenv_core.variants.blocks.alleles import READS_PER_ERROR, commonest
from bayenv_core.variants.blocks.codes import OTHER, SLOTS, Fate
from bayenv_core.variants.text.cells import COLON, COMMA, DOT, ends_cell, read_decimal, read_number
from bayenv_core.variants.vcf.fields import (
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

# What may be wrong with a sample's values.
NOT_NUMBERS, WRONG_LENGTH, ABOVE_ONE, ALL_ZERO, OTHER_PLOIDY = range(5)
# Columns of `signs`: samples with likelihoods or a call, those whose call stands in, and those that are lost.
GIVEN, FROM_CALL, LOST = range(3)
# Columns of `calls`. PLOIDY is 0 where GT does not show it, and an allele that is not called is −1.
PLOIDY, FIRST, SECOND, DEPTH = range(4)
NO_DEPTH_FIELD, DEPTH_MISSING = -2, -1
_SLASH, _BAR = b"/|"
_MOST_READS = 10**6
# In log10: what one read of a homozygote's allele leaves of the heterozygote, and of the other homozygote.
_HALF, _MISREAD = np.log10(0.5), -2.0
_CERTAIN_READS = 10
_SURE = 5.0  # in log10: more than one misread base can give
_ROUNDING = 0.005


@kernel
def _slots_of(genotype: int, haploid: bool, slots: np.ndarray) -> tuple[int, int]:
    """A diploid's genotypes are in the order 00, 01, 11, 02, 12, 22."""
    if haploid:
        return slots[genotype], slots[genotype]
    second = 0
    while genotype > second:
        genotype, second = genotype - second - 1, second + 1
    return slots[genotype], slots[second]


@kernel
def _known(values: np.ndarray, sample: int, length: int) -> int:
    known = 0
    for genotype in range(min(length, values.shape[1])):
        known += values[sample, genotype] == values[sample, genotype]
    return known


@kernel
def take_fuller(
    values: np.ndarray, lengths: np.ndarray, others: np.ndarray, other_lengths: np.ndarray
) -> None:
    """Give each sample its PL, in `others`, where that has more numbers than its GL, which is finer."""
    for sample in range(len(lengths)):
        if _known(others, sample, other_lengths[sample]) > _known(values, sample, lengths[sample]):
            lengths[sample] = other_lengths[sample]
            for genotype in range(values.shape[1]):
                values[sample, genotype] = others[sample, genotype]


@kernel
def _length_fault(length: int, alleles: int, ploidy: int, is_called: bool) -> int:
    if ploidy > 2 or (length != alleles and length != alleles * (alleles + 1) // 2):
        return WRONG_LENGTH
    # Filters write ./. for haploids too, and two values can be nothing else.
    if ploidy == 0 or (length == 2 and not is_called) or (ploidy == 1) == (length == alleles):
        return FINE
    return OTHER_PLOIDY


@kernel
def _stands_in(calls: np.ndarray, sample: int, length: int, alleles: int) -> bool:
    """Whether the call may stand in for the likelihoods: it must be whole, and rest on reads.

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


@kernel
def _called_slots(calls: np.ndarray, sample: int, slots: np.ndarray) -> tuple[int, int]:
    return slots[calls[sample, FIRST]], slots[calls[sample, SECOND if calls[sample, PLOIDY] == 2 else FIRST]]


@kernel
def _tally_likeliest(
    values: np.ndarray,
    lengths: np.ndarray,
    calls: np.ndarray,
    places: np.ndarray,
    slots: np.ndarray,
    totals: np.ndarray,
) -> tuple[int, int]:
    """Add each sample's likeliest genotype to `totals`. Returns the first sample at fault, and why."""
    alleles = len(slots)
    for sample in range(len(places)):
        if places[sample] < 0:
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
        elif known < 2 and _stands_in(calls, sample, lengths[sample], alleles):
            haploid = calls[sample, PLOIDY] == 1
            first, second = _called_slots(calls, sample, slots)
        else:
            continue
        totals[max(first, 0)] += first >= 0
        totals[max(second, 0)] += second >= 0 and not haploid
    return FINE, FINE


@kernel
def _choose(totals: np.ndarray, slots: np.ndarray, alleles: np.ndarray) -> Fate:
    """The two commonest of the alleles that the record lists."""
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


@kernel
def _take_call(calls: np.ndarray, sample: int, copies: int, kept: np.ndarray, place: int) -> None:
    """As certain, but for a homozygote that rests on a few reads. `copies` of ALT are of a diploid."""
    depth = calls[sample, DEPTH]
    reads = depth if 0 < depth < _CERTAIN_READS and copies != 1 else np.inf
    for genotype in range(3):
        kept[place, genotype] = 0 if genotype == copies else reads * (_HALF if genotype == 1 else _MISREAD)
    if calls[sample, PLOIDY] == 1:
        kept[place, 1] = np.nan


@kernel
def _keep_two(
    values: np.ndarray,
    lengths: np.ndarray,
    calls: np.ndarray,
    places: np.ndarray,
    slots: np.ndarray,
    alleles: np.ndarray,
    kept: np.ndarray,
    signs: np.ndarray,
) -> Fate:
    """A merge leaves `.` for each genotype with an allele that the sample's own file did not list."""
    ref, alt = alleles[0], alleles[1]
    for sample in range(len(places)):
        place, haploid = places[sample], lengths[sample] == len(slots)
        if place < 0:
            continue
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
                kept[place, copies] = kept[place, copies] if kept[place, copies] > value else value
        if third > max(within + _SURE, unnamed):
            return Fate.MANY_ALLELES
        if unnamed > within + _SURE:
            kept[place, 0] = np.nan
            continue
        if np.isnan(kept[place, 2]) and other > -np.inf:  # <*> stands for any allele that was not listed
            kept[place, 1], kept[place, 2] = np.nan if haploid else ref_and_other, other
        if not np.isnan(kept[place, 0] + kept[place, 2]) and (haploid or not np.isnan(kept[place, 1])):
            continue
        kept[place, 0] = np.nan
        if _stands_in(calls, sample, lengths[sample], len(slots)):
            first, second = _called_slots(calls, sample, slots)
            if (first == ref or first == alt) and (second == ref or second == alt):  # noqa: SIM109
                _take_call(calls, sample, int(first == alt) + int(second == alt), kept, place)
                signs[FROM_CALL] += 1
                continue
        signs[LOST] += calls[sample, DEPTH] != 0 and (lengths[sample] > 0 or calls[sample, FIRST] >= 0)
    return Fate.KEPT


@kernel
def take_record(
    has_field: bool,
    values: np.ndarray,
    lengths: np.ndarray,
    calls: np.ndarray,
    places: np.ndarray,
    slots: np.ndarray,
    row: int,
    tallies: np.ndarray,
    alleles: np.ndarray,
    kept: np.ndarray,
    fates: np.ndarray,
    signs: np.ndarray,
) -> tuple[int, int]:
    """Fill in the row of `alleles`, `kept` and `fates`. `tallies` holds the reads of any pools."""
    if not has_field:  # without PL or GL, the record has no data for anyone
        for sample in range(len(places)):
            is_lost = places[sample] >= 0 and calls[sample, FIRST] >= 0
            signs[GIVEN], signs[LOST] = signs[GIVEN] + is_lost, signs[LOST] + is_lost
            calls[sample, FIRST] = -1
    totals = np.zeros(SLOTS, np.int64)
    for population in range(tallies.shape[1]):
        for slot in range(SLOTS):
            totals[slot] += tallies[row, population, slot]
    sample, fault = _tally_likeliest(values, lengths, calls, places, slots, totals)
    if sample != FINE:
        return sample, fault
    for sample in range(len(places)):
        signs[GIVEN] += places[sample] >= 0 and (lengths[sample] > 0 or calls[sample, FIRST] >= 0)
    fate = _choose(totals, slots, alleles[row])
    if fate == Fate.KEPT:
        fate = _keep_two(values, lengths, calls, places, slots, alleles[row], kept[row], signs)
    fates[row] = fate.value
    return FINE, FINE


@kernel
def _read_call(text: np.ndarray, at: int, calls: np.ndarray, sample: int) -> int:
    """Returns the end of the last allele."""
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


@kernel
def _read_line(
    text: np.ndarray,
    at: int,
    keys: int,
    key_places: np.ndarray,
    values: np.ndarray,
    lengths: np.ndarray,
    calls: np.ndarray,
) -> int:
    """The cells after the tab at `at`. Returns the first sample at fault.

    `values` and `lengths` have a first axis of two: for GL and PL, or for the one that the record has.
    """
    call_key, depth_key, gl_key, pl_key = key_places[GT], key_places[DP], key_places[GL], key_places[PL]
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
    places: np.ndarray,
    tallies: np.ndarray,
    alleles: np.ndarray,
    kept: np.ndarray,
    fates: np.ndarray,
    signs: np.ndarray,
) -> tuple[int, int, int]:
    """Each line whose fate is KEPT, from its FORMAT at `starts`. Returns the faulty row, sample and why."""
    samples, key_places = len(places), np.empty(KEY_COUNT, np.int64)
    values, lengths = np.empty((2, samples, 0)), np.empty((2, samples), np.int64)
    calls = np.empty((samples, DEPTH + 1), np.int64)
    for row in range(len(starts)):
        if fates[row] != Fate.KEPT:
            continue
        keys, at = read_keys(text, starts[row], key_places)
        own = slots[slot_spans[row, 0] : slot_spans[row, 1]]
        if values.shape[2] < len(own) * (len(own) + 1) // 2:
            values = np.empty((2, samples, len(own) * (len(own) + 1) // 2))
        sample, fault = _read_line(text, at, keys, key_places, values, lengths, calls), NOT_NUMBERS
        if sample == FINE:
            fields = int(key_places[GL] >= 0) + int(key_places[PL] >= 0)
            if fields == 2:
                take_fuller(values[0], lengths[0], values[1], lengths[1])
            sample, fault = take_record(
                fields > 0,
                values[0],
                lengths[0],
                calls,
                places,
                own,
                row,
                tallies,
                alleles,
                kept,
                fates,
                signs,
            )
        if sample != FINE:
            return row, sample, fault
    return FINE, FINE, FINE
