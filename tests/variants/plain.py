"""Slow parsers that follow docs/reference/variants.md word for word, and share nothing with the readers."""

import re
from collections import Counter


def snp(chrom, pos, reference, tallies, reads):
    """A row as `helpers.rows_of` gives it, or None. `tallies` has a Counter of alleles per population."""
    totals = +sum(tallies, Counter())
    ranked = sorted(
        totals, key=lambda allele: (-totals[allele], allele != reference, allele == "other", allele)
    )
    if len(ranked) < 2 or "other" in ranked[:2]:
        return None
    if len(ranked) > 2 and (not reads or (totals[ranked[2]] > 1 and totals[ranked[2]] > totals.total() / 20)):
        return None
    ref, alt = (ranked[1], ranked[0]) if ranked[1] == reference else ranked[:2]
    return chrom, int(pos), ref, alt, [[tally[ref], tally[alt]] for tally in tallies]


def pileup_bases(text):
    bases, at = [], 0
    text = re.sub(r"\[[^]]*]", "", re.sub(r"\^.", "", text)).replace("$", "")
    while at < len(text):
        if indel := re.match(r"[+-](\d+)", text[at:]):
            at += indel.end() + int(indel[1])
        else:
            bases.append(text[at].upper())
            at += 1
    return bases


def pileup(text, per_pool=3, base_quality=13, mapping_quality=0):
    rows = []
    for line in filter(None, text.split("\n")):
        chrom, pos, reference, *cells = line.split("\t")
        tallies = []
        for start in range(0, len(cells), per_pool):
            depth, bases, qualities, *extra = cells[start : start + per_pool]
            tallies.append(Counter())
            if int(depth):
                mapping = extra[0] if mapping_quality else "~" * int(depth)
                for base, quality, mapped in zip(pileup_bases(bases), qualities, mapping, strict=True):
                    base = reference.upper() if base in ".," else base
                    if (
                        base in "ACGT"
                        and ord(quality) - 33 >= base_quality
                        and ord(mapped) - 33 >= mapping_quality
                    ):
                        tallies[-1][base] += 1
        rows.append(snp(chrom, pos, reference.upper(), tallies, reads=True))
    return list(filter(None, rows))


def sync(text):
    rows = []
    for line in filter(None, text.split("\n")):
        if not line.startswith("#"):
            chrom, pos, reference, *cells = line.rstrip("\t").split("\t")
            fields = [cell.replace(".", "0").split(":") for cell in cells]
            tallies = [Counter(dict(zip("ATCG", map(int, cell), strict=False))) for cell in fields]
            rows.append(snp(chrom, pos, reference.upper(), tallies, reads=True))
    return list(filter(None, rows))


def _sites(ref, alts):
    """The offset of each base that may be a SNP, with what each allele is there."""
    names = f"{ref},{alts}".upper().split(",")
    for offset in range(len(ref)):
        alleles = [
            None
            if name in ("*", "<NON_REF>", "<*>", ".")
            else name[offset]
            if re.fullmatch(f"[ACGTN]{{{len(ref)}}}", name) and name[offset] != "N"
            else "other"
            for name in names
        ]
        bases = set(alleles[1:]) & set("ACGT")
        if bases if len(ref) == 1 else bases - {alleles[0]} and re.fullmatch("[ACGTN]+", names[0]):
            yield offset, alleles


def vcf_sites(text):
    """How many records the account has."""
    lines = (line.split("\t") for line in text.split("\n") if line and line[0] != "#")
    return sum(max(1, len(list(_sites(*cells[3:5])))) for cells in lines)


def vcf(text, design):
    rows, samples = [], []
    for line in filter(None, text.split("\n")):
        cells = line.rstrip("\t").split("\t")
        if line.startswith("#"):
            samples = cells[9:]
            continue
        chrom, pos, _, ref, alts, _, verdict, _, keys = cells[:9]
        for offset, alleles in _sites(ref, alts) if verdict in ("PASS", ".") else ():
            tallies = {population: Counter() for population in design.all_populations}
            for sample, cell in zip(samples, cells[9:], strict=True):
                fields = dict(zip(keys.split(":"), cell.split(":"), strict=False))
                if design.pool_chromosomes:
                    for allele, reads in zip(alleles, fields.get("AD", ".").split(","), strict=False):
                        if allele and reads not in (".", ""):
                            tallies[sample][allele] += int(reads)
                elif sample in design.samples and fields.get("DP") != "0":
                    called = [alleles[int(index)] for index in re.findall(r"\d+", fields.get("GT", "."))]
                    tallies[design.samples[sample]].update(filter(None, called))
            kept, reads = [tallies[name] for name in design.populations], bool(design.pool_chromosomes)
            rows.append(snp(chrom, int(pos) + offset, ref[offset].upper(), kept, reads))
    return list(filter(None, rows))


def _varying(rows):
    return [row for row in rows if all(map(sum, zip(*row[4], strict=True)))]


def count_table(text):
    rows = [list(map(str.strip, line.rstrip().split("\t"))) for line in filter(None, text.split("\n"))][1:]
    return _varying(
        (
            chrom,
            int(re.sub("[ ,]", "", pos)),
            ref or ".",
            alt or ".",
            [list(map(int, c.split(","))) for c in cells],
        )
        for chrom, pos, _, ref, alt, *cells in rows
    )


def _bare(alleles):
    return _varying(
        ("snps", number, "second", "first", [[int(b), int(a)] for a, b in zip(first, second, strict=True)])
        for number, (first, second) in enumerate(alleles, 1)
    )


def bayenv(text):
    lines = [line.split() for line in text.split("\n") if line.strip()]
    return _bare(zip(lines[::2], lines[1::2], strict=True))


def baypass(text):
    return _bare((line.split()[::2], line.split()[1::2]) for line in text.split("\n") if line.strip())
