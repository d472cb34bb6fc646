"""How fast variants become counts, against bcftools and plain Python, and how that scales.

    python benchmarks/conversion.py [--scale 1] [--only vcf,reads,table,scaling]

Times are CPU seconds of whole processes. Each tool is also run on a tiny file, and that time, its
start-up, is taken off. Every comparison first checks that both sides give the same counts.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pysam

from bayenv_core.counts.store import CountStore

TINY = 100  # records
POOLS = 12
GENOME = 3 * 10**9  # bases, where records lie at random
REPEATS = 3  # the fastest counts; a long run is not repeated

CONVERT = """
import sys
from bayenv_core.counts.convert import convert_part
from bayenv_core.study.config import load_config
from bayenv_core.study.design import Design
path, name, out, populations, samples, whole_stage = sys.argv[1:]
names = [f"p{j}" for j in range(int(populations))]
homes = {f"sample{i}": names[i % len(names)] for i in range(int(samples))} or None
design = Design(names, names, None if name in ("vcf", "counts") else [100] * len(names), homes)
config = load_config({"variants": path, "populations": "-", "filters": {"min_maf": 0}})
convert_part(config, design, name, 0, 1, f"{out}/part")
if whole_stage == "True":
    from bayenv_core.counts.gather import gather_parts
    from bayenv_core.counts.publish import write_count_table
    gather_parts(config, design, name, [f"{out}/part"], f"{out}/store", f"{out}/records.json")
    write_count_table(f"{out}/store", f"{out}/counts.tsv.gz")
"""

PLAIN = """
import sys

def pileup_tallies(reference, cells):
    for depth, bases, qualities in zip(cells[::3], cells[1::3], cells[2::3]):
        tally, at, read = dict.fromkeys("ACGT", 0), 0, 0
        while at < len(bases) and depth != "0":
            base = bases[at]
            at += 1
            if base == "^":
                at += 1
            elif base in "+-":
                start = at
                while bases[at].isdigit():
                    at += 1
                at += int(bases[start:at])
            elif base != "$":
                base = reference if base in ".," else base.upper()
                if base in tally and ord(qualities[read]) - 33 >= 13:
                    tally[base] += 1
                read += 1
        yield tally

def sync_tallies(reference, cells):
    return (dict(zip("ATCG", map(int, cell.split(":")))) for cell in cells)

for line in open(sys.argv[1]):
    chrom, pos, reference, *cells = line.rstrip("\\n").split("\\t")
    tallies = list((pileup_tallies if sys.argv[2] == "pileup" else sync_tallies)(reference, cells))
    totals = {base: sum(tally[base] for tally in tallies) for base in "ACGT"}
    ref, alt, third, _ = sorted("ACGT", key=lambda base: (-totals[base], base != reference))
    if totals[alt] and totals[third] <= max(1, sum(totals.values()) // 20):
        if alt == reference:
            ref, alt = alt, ref
        print(pos, *(f"{tally[ref]} {tally[alt]}" for tally in tallies))
"""

# A child's peak memory starts from its parent's, so a small process launches each measured one.
LAUNCH = """
import resource, subprocess, sys
with open(sys.argv[1], "wb") as output:
    subprocess.run(sys.argv[2:], stdout=output, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
"""

Rows = Callable[[np.random.Generator], str]  # a record after its contig and position


def genotypes(samples: int, rich: bool) -> Rows:
    def row(rng: np.random.Generator) -> str:
        dosages = np.where(rng.random(samples) < 0.03, 3, rng.binomial(2, rng.uniform(0.2, 0.8), samples))
        cells = [["0/0", "0/1", "1/1", "./."][dosage] for dosage in dosages]
        if rich:
            depths = rng.poisson(8, (samples, 2))
            cells = [f"{cell}:{r},{a}:{r + a}:40" for cell, (r, a) in zip(cells, depths, strict=True)]
        return f".\tA\tG\t.\tPASS\t.\t{'GT:AD:DP:GQ' if rich else 'GT'}\t" + "\t".join(cells)

    return row


def pooled_depths(rng: np.random.Generator) -> str:
    cells = (f"0/1:{ref},{alt}:{ref + alt}" for ref, alt in rng.poisson(20, (POOLS, 2)))
    return ".\tA\tG\t.\tPASS\t.\tGT:AD:DP\t" + "\t".join(cells)


def _reads(rng: np.random.Generator) -> np.ndarray:
    """A, T, C and G in each pool at a site whose reference is A. One site in twenty is a SNP."""
    alt = rng.uniform(0.05, 0.9) if rng.random() < 0.05 else 0
    shares = np.array([1 - alt, 0, 0, alt]) * 0.9988 + 0.0003
    return rng.multinomial(rng.poisson(40, POOLS) + 1, shares)


def sync(rng: np.random.Generator) -> str:
    return "A\t" + "\t".join(":".join(map(str, [*pool, 0, 0])) for pool in _reads(rng))


def pileup(rng: np.random.Generator) -> str:
    cells = []
    for pool in _reads(rng):
        symbols = [
            pair for pair, reads in zip([".,", "Tt", "Cc", "Gg"], pool, strict=True) for _ in range(reads)
        ]
        marks = rng.choice(["{}", "^]{}", "{}$", "{}+2ac"], len(symbols), p=[0.979, 0.01, 0.01, 0.001])
        strands = rng.integers(2, size=len(symbols))
        bases = "".join(m.format(pair[s]) for m, pair, s in zip(marks, symbols, strands, strict=True))
        cells += [str(len(symbols)), bases, "".join(rng.choice(list("#:FFFFFFFFFFFFFF"), len(symbols)))]
    return "A\t" + "\t".join(cells)


def count_cells(populations: int) -> Rows:
    def row(rng: np.random.Generator) -> str:
        alt = rng.binomial(40, np.clip(rng.normal(rng.uniform(0.1, 0.9), 0.15, populations), 0, 1))
        return "snp\tA\tG\t" + "\t".join(f"{40 - copies},{copies}" for copies in alt)

    return row


def vcf_header(samples: Iterable[str], declare_contig: bool = True) -> str:
    fields = [("GT", 1, "String"), ("AD", "R", "Integer"), ("DP", 1, "Integer"), ("GQ", 1, "Integer")]
    lines = ["##fileformat=VCFv4.2", *["##contig=<ID=chr1>"] * declare_contig]
    lines += [f'##FORMAT=<ID={key},Number={n},Type={kind},Description="">' for key, n, kind in fields]
    return "\n".join(
        [*lines, "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *samples]), ""]
    )


def table_header(populations: int) -> str:
    return "\t".join(["chrom\tpos\tid\tref\talt", *(f"p{j}" for j in range(populations))]) + "\n"


def write(path: Path, header: str, row: Rows, records: int, contigs: int = 1) -> Path:
    """Drawn from 3,000 different records. With several contigs, in random order."""
    rng = np.random.default_rng(1)
    rows = [row(rng) for _ in range(min(records, 3000))]
    positions = 1 + (np.arange(records) if contigs == 1 else rng.integers(GENOME // contigs, size=records))
    with path.open("w") as file:
        file.write(header)
        places = zip(
            rng.integers(contigs, size=records), positions, rng.integers(len(rows), size=records), strict=True
        )
        file.writelines(f"chr{contig + 1}\t{position}\t{rows[which]}\n" for contig, position, which in places)
    return path


def bgzip(path: Path) -> Path:
    pysam.tabix_compress(str(path), f"{path}.gz", force=True)
    path.unlink()
    return Path(f"{path}.gz")


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


class Bench:
    def __init__(self, folder: Path, scale: float) -> None:
        self.folder, self.scale = folder, scale
        self.printed = folder / "printed"

    def run(self, command: Sequence[object]) -> Cost:
        launch = [sys.executable, "-c", LAUNCH, str(self.printed), *map(str, command)]
        environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        runs: list[Cost] = []
        while len(runs) < REPEATS and sum(run.seconds for run in runs) < 10:
            runs.append(Cost(*map(float, subprocess.check_output(launch, env=environment).split())))
        return min(runs, key=lambda run: run.seconds)

    def beyond_start_up(self, command: Callable[[Path], Sequence[object]], tiny: Path, full: Path) -> Cost:
        self.run(command(tiny))  # a first run may compile, and then be too long to be repeated
        start_up, whole = self.run(command(tiny)), self.run(command(full))
        return Cost(whole.seconds - start_up.seconds, whole.megabytes)

    def files(self, header: str, row: Rows, records: int, contigs: int = 1) -> tuple[Path, Path]:
        tiny = write(self.folder / "tiny", header, row, TINY, contigs)
        return tiny, write(self.folder / "full", header, row, round(records * self.scale), contigs)

    def ours(
        self, files: Sequence[Path], name: str, populations: int, samples: int = 0, whole_stage: bool = False
    ) -> Cost:
        settings = [name, self.folder, populations, samples, whole_stage]
        return self.beyond_start_up(lambda path: [sys.executable, "-c", CONVERT, path, *settings], *files)

    def plain(self, files: Sequence[Path], name: str) -> Cost:
        return self.beyond_start_up(lambda path: [sys.executable, "-c", PLAIN, path, name], *files)

    def check_against_printed(self, totals_first: bool = False) -> None:
        """Lines of a position, then REF and ALT counts, or totals and ALT counts."""
        theirs = np.loadtxt(self.printed, np.int64)
        counts = theirs[:, 1:].reshape(len(theirs), -1, 2)
        counts[:, :, 0] -= counts[:, :, 1] * totals_first
        store = CountStore(self.folder / "part" / "runs")
        positions = store.index(0, store.snps)["pos"]
        if not (
            np.array_equal(positions, theirs[:, 0]) and np.array_equal(store.counts(0, store.snps), counts)
        ):
            sys.exit("The counts differ.")

    def against_bcftools(self, label: str, files: Sequence[Path], populations: int, samples: int) -> None:
        ours = self.ours(files, "vcf" if samples else "pooled-vcf", populations, samples)
        if samples:
            groups = self.folder / "groups"
            groups.write_text("".join(f"sample{i}\tp{i % populations}\n" for i in range(samples)))
            cells = "".join(f" %AN_p{j} %AC_p{j}" for j in range(populations))
            shell = (
                f'bcftools +fill-tags "$0" -Ou -- -S "{groups}" -t AN,AC | bcftools query -f "%POS{cells}\\n"'
            )
        else:
            shell = 'bcftools query -f "%POS[ %AD]\\n" "$0" | tr , " "'
        theirs = self.beyond_start_up(lambda path: ["sh", "-c", shell, path], *files)
        self.check_against_printed(totals_first=samples > 0)
        print(
            f"{label}: {ours.seconds:.2f} s, bcftools {theirs.seconds:.2f} s: "
            f"{ours.seconds / theirs.seconds:.2f} times its time"
        )

    def vcf(self) -> None:
        for populations, samples, rich, records in [
            (52, 1040, False, 20_000),
            (12, 240, True, 30_000),
            (4, 24, False, 200_000),
        ]:
            header = vcf_header(f"sample{i}" for i in range(samples))
            files = [bgzip(path) for path in self.files(header, genotypes(samples, rich), records)]
            label = f"{samples} individuals in {populations} populations, {'GT:AD:DP:GQ' if rich else 'GT'}"
            self.against_bcftools(f"VCF, {label}", files, populations, samples)
            if rich:
                for path in files:
                    subprocess.run(
                        ["bcftools", "view", "-Ob", "-o", path.with_suffix(".bcf"), path], check=True
                    )
                self.against_bcftools(
                    f"BCF, {label}", [p.with_suffix(".bcf") for p in files], populations, samples
                )
        files = [
            bgzip(path)
            for path in self.files(vcf_header(f"p{j}" for j in range(POOLS)), pooled_depths, 200_000)
        ]
        self.against_bcftools(f"VCF, {POOLS} pools", files, POOLS, 0)

    def reads(self) -> None:
        for name, row, records in [("pileup", pileup, 200_000), ("sync", sync, 1_000_000)]:
            files = self.files("", row, records)
            ours = self.ours(files, name, POOLS)
            plain = self.plain(files, name)
            self.check_against_printed()
            print(
                f"{name}, {POOLS} pools: {ours.seconds:.2f} s, plain Python {plain.seconds:.1f} s: "
                f"{plain.seconds / ours.seconds:.0f} times as fast"
            )

    def table(self) -> None:
        files = [bgzip(path) for path in self.files(table_header(52), count_cells(52), 200_000)]
        cost = self.ours(files, "counts", 52, whole_stage=True)
        print(f"count table, 52 populations, whole stage: {cost.seconds / (0.2 * self.scale):.1f} µs per SNP")

    def scaling(self) -> None:
        people = vcf_header((f"sample{i}" for i in range(48)), declare_contig=False)
        for label, name, header, row, records, contigs in [
            ("sorted sync", "sync", "", sync, 1_000_000, 1),
            ("unsorted VCF on 100,000 contigs", "vcf", people, genotypes(48, False), 200_000, 100_000),
            (
                "unsorted count table on 100,000 contigs",
                "counts",
                table_header(POOLS),
                count_cells(POOLS),
                500_000,
                100_000,
            ),
        ]:
            small, large = (
                self.ours(
                    self.files(header, row, size, contigs),
                    name,
                    POOLS,
                    48 * (name == "vcf"),
                    whole_stage=True,
                )
                for size in (records, 10 * records)
            )
            print(
                f"{label}, whole stage, {records * self.scale:,.0f} records and ten times as many: "
                f"{small.seconds:.1f} s and {large.seconds:.1f} s "
                f"({large.seconds / small.seconds:.1f} times), "
                f"{small.megabytes:.0f} MB and {large.megabytes:.0f} MB"
            )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--scale", type=float, default=1, help="multiplies every file's length")
    parser.add_argument("--only", default="vcf,reads,table,scaling", help="the parts to run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), arguments.scale)
        parts = {"vcf": bench.vcf, "reads": bench.reads, "table": bench.table, "scaling": bench.scaling}
        for part in arguments.only.split(","):
            parts[part]()


if __name__ == "__main__":
    main()
