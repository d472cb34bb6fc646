"""Random files of each text format, full of its awkward forms."""

import random
from collections.abc import Callable
from dataclasses import dataclass

from variants import plain
from variants.helpers import individuals, pools, populations

from bayenv_core.study.design import Design

POOLS = pools("north", "south", "east")
POPULATIONS = populations("north", "south", "east")
INDIVIDUALS = individuals(north="a c", south="e b", east="d g")
QUALITIES = [chr(code) for code in range(33, 127)]


def _places(rng: random.Random, records):
    return [
        f"{rng.choice(['1', 'chr2', 'HLA:01'])}\t{rng.randrange(1, 10 ** rng.randint(1, 9))}"
        for _ in range(records)
    ]


def _read(rng, alleles):
    base = rng.choice(alleles if rng.random() < 0.9 else "ACGTacgtNn*#<>R")
    start = "^" + rng.choice(QUALITIES + list("+-$^A[") * 9) if rng.random() < 0.1 else ""
    modified = rng.choice(["[+m179]", "[-h12+m0]"]) if rng.random() < 0.05 else ""
    length = rng.choice([1, 2, 12])
    indel = f"{rng.choice('+-')}{length}{''.join(rng.choices('ACGTNacgtn*#', k=length))}"
    return start + base + modified + indel * (rng.random() < 0.1) + "$" * (rng.random() < 0.1)


def pileup(rng, records, extra=False):
    lines = []
    for place in _places(rng, records):
        cells, alleles = [place, rng.choice("ACGTacgtN")], rng.choice([".,", ".,Aa", ".,,,g", "CcTt"])
        for _ in POOLS.all_populations:
            depth = rng.choice([0, 1, 2, 9, 20])
            bases = "".join(_read(rng, alleles) for _ in range(depth))
            pool = [bases, "".join(rng.choices(QUALITIES, k=depth))]
            if extra:  # as -s and -O write them
                pool += ["".join(rng.choices(QUALITIES, k=depth)), ",".join(map(str, range(depth)))]
            cells += [str(depth), *(pool if depth else [rng.choice(["*", ""])] * len(pool))]
        lines.append("\t".join(cells) + "\n")
    return "".join(lines)


def sync(rng, records):
    lines = []
    for place in _places(rng, records):
        most = [rng.choice([0, 0, 1, 30, 2000]) for _ in range(6)]
        cells = [":".join(str(rng.randint(0, top)) for top in most) for _ in POOLS.all_populations]
        cells = [cell if rng.random() < 0.9 else ".:.:.:.:.:." for cell in cells]
        lines.append("\t".join([place, rng.choice("ACGTacgtN"), *cells]) + "\n")
    return "".join(lines)


def _vcf(rng, records, samples, keys, cell):
    lines = [
        "##fileformat=VCFv4.2",
        "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *samples]),
    ]
    for place in _places(rng, records):
        ref = rng.choice(["A", "A", "A", "a", "AT", "N"])
        alts = rng.choice(["C", "G", "t", "C,G", "T,*", "C,<NON_REF>", "G,GTT", ".", "<DEL>", "*"])
        alleles = 1 + (alts != ".") + alts.count(",")
        used = rng.sample(range(alleles), rng.choice([min(2, alleles), alleles]))
        verdict = rng.choice(["PASS", ".", "PASS", ".", "q10"])
        cells = [cell(alleles, used) for _ in samples]
        lines.append("\t".join([place, ".", ref, alts, "30", verdict, "DP=3;X", keys, *cells]))
    return "\n".join(lines) + "\n"


def vcf(rng, records):
    def cell(_, used):
        calls = rng.choices([*map(str, used * 4), "."], k=rng.choice([1, 2, 2, 2, 4]))
        return rng.choice("/|").join(calls) + rng.choice(["", ":7", ":."])

    return _vcf(rng, records, "abcdefg", "GT:DP", cell)


def pooled_vcf(rng, records):
    def cell(alleles, used):
        depths = ",".join(str(rng.randint(0, 40) * (allele in used)) for allele in range(alleles))
        return rng.choice([f"0/0:{depths}:9", f"./.:{depths}", f"0/0/0/0:{depths}:9", "./.", "./.:.:."])

    return _vcf(rng, records, ["east", "north", "south"], "GT:AD:DP", cell)


def _numbers(rng, size):
    return [str(rng.choice([0, 0, rng.randint(0, 40), rng.randint(0, 4000)])) for _ in range(size)]


def count_table(rng, records):
    lines = ["chrom\tpos\tid\tref\talt\tnorth\tsouth\teast\n"]
    for place in _places(rng, records):
        cells = [",".join(_numbers(rng, 2)) for _ in range(3)]
        lines.append("\t".join([place, rng.choice([".", "rs1"]), "A", "G", *cells]) + "\n")
    return "".join(lines)


def bayenv(rng, records):
    return "".join(
        "\t".join(_numbers(rng, 3)) + rng.choice(["\n", "\t\n", "\t \n"]) for _ in range(2 * records)
    )


def baypass(rng, records):
    return "".join(" ".join(_numbers(rng, 6)) + "\n" for _ in range(records))


@dataclass(frozen=True)
class Form:
    write: Callable
    parse: Callable
    design: Design


FORMS = {
    "pileup": Form(pileup, plain.pileup, POOLS),
    "sync": Form(sync, plain.sync, POOLS),
    "vcf": Form(vcf, lambda text: plain.vcf(text, INDIVIDUALS), INDIVIDUALS),
    "pooled-vcf": Form(pooled_vcf, lambda text: plain.vcf(text, POOLS), POOLS),
    "counts": Form(count_table, plain.count_table, POPULATIONS),
    "bayenv": Form(bayenv, plain.bayenv, POPULATIONS),
    "baypass": Form(baypass, plain.baypass, POPULATIONS),
}
