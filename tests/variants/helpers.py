"""Running the counts stage without Snakemake, and writing small files for it."""

import gzip
import shutil
import subprocess
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pysam
import pytest

from bayenv_core.counts.convert import convert_part, count_parts, gather_parts
from bayenv_core.counts.filters import Filters
from bayenv_core.counts.ledger import Ledger
from bayenv_core.counts.preview import inspect_variants
from bayenv_core.counts.store import CountStore
from bayenv_core.errors import InputError
from bayenv_core.files import read_json
from bayenv_core.study.config import load_config
from bayenv_core.study.design import Design
from bayenv_core.variants.formats import decide_format, open_sources
from bayenv_core.variants.records import SnpBlock

DEFAULTS = load_config({"variants": "-", "populations": "-"})
DECLARED = " ".join(
    [
        '##INFO=<ID=END,Number=1,Type=Integer,Description="">',
        '##contig=<ID=1> ##FILTER=<ID=q10,Description="">',
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
        *(
            f'##FORMAT=<ID={key},Number=.,Type=Integer,Description="">'
            for key in ("DP", "AD", "RD", "RO", "AO", "ADf", "ADr", "ADb")
        ),
    ]
)


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def config_for(variants, format="auto", reference=None, snp_map=(), **filters):
    paths = variants if isinstance(variants, list) else [variants]
    return {
        "variants": list(map(str, paths)),
        "format": format,
        "snp_map": list(map(str, snp_map)),
        "reference": reference and str(reference),
        "filters": {**DEFAULTS["filters"], "min_maf": 0, **filters},
    }


def pools(*names, leave_out=()):
    kept = [name for name in names if name not in leave_out]
    return Design(kept, list(names), [40] * len(kept))


def populations(*names, leave_out=()):
    return Design([name for name in names if name not in leave_out], list(names))


def individuals(leave_out=(), **samples):
    """individuals(north="a b", south="c")"""
    mapping = {sample: population for population, names in samples.items() for sample in names.split()}
    return Design([name for name in samples if name not in leave_out], list(samples), None, mapping)


def rows_of(block: SnpBlock):
    """(chrom, pos, ref, alt, [[REF, ALT] for each population])"""
    return list(
        zip(block.chrom, block.pos.tolist(), block.ref, block.alt, block.counts.tolist(), strict=True)
    )


@dataclass
class Counted:
    snps: SnpBlock
    account: dict

    @property
    def rows(self):
        return rows_of(self.snps)

    @property
    def counts(self):
        return self.snps.counts.tolist()

    @property
    def dropped(self):
        return self.account["dropped"]

    @property
    def warnings(self):
        return " ".join(self.account["warnings"])

    @property
    def remarks(self):
        return " ".join(self.account["notes"] + self.account["warnings"])


def count(variants, design, parts=None, folder=None, **settings):
    """The whole stage."""
    config = config_for(variants, **settings)
    name = inspect_variants(config, design).format
    parts = parts or count_parts(config, name)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(folder or scratch)
        converted = [Path(scratch, str(part)) for part in range(parts)]
        for part, target in enumerate(converted):
            convert_part(config, design, name, part, parts, target)
        gather_parts(config, design, name, converted, folder / "store", folder / "records.json")
        store, account = CountStore(folder / "store"), read_json(folder / "records.json")
        assert account["records"] == account["kept"] + sum(account["dropped"].values())
        return Counted(store.read(0, store.snps), account)


def doubted(name, variants, design, **settings):
    """Counting stops on the doubt `name`. Returns what it gives once that is confirmed."""
    with pytest.raises(InputError, match=rf"confirm: \[{name}\]"):
        count(variants, design, **settings)
    return count(variants, replace(design, confirmed=[name]), **settings)


def read(path, design, **settings):
    """The SNPs that pass, in the file's order, even if there are none; and the number of records."""
    config = config_for(path, **settings)
    filters, rows, ledger = Filters(config["filters"], design), [], Ledger.blank(len(design.populations))
    for _, source in open_sources(config, design, decide_format(config, design)):
        for chunk in source.read():
            rows += rows_of(ledger.filtered(chunk, filters.fates(chunk, source.path), filters))
    return rows, ledger.fates.sum()


def write(path, text):
    """Spaces become tabs, and each line loses its indentation."""
    Path(path).write_text("".join("\t".join(line.split()) + "\n" for line in text.strip().splitlines()))
    return path


def write_vcf(path, samples, records, header=""):
    """Each record is `CHROM POS REF ALT FILTER FORMAT cells...`."""
    lines = []
    for record in records.strip().splitlines():
        chrom, pos, ref, alt, verdict, *rest = record.split()
        lines.append(" ".join([chrom, pos, ".", ref, alt, ".", verdict, ".", *rest]))
    columns = f"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT {samples}"
    return write(path, "\n".join(["##fileformat=VCFv4.2", *header.split(), columns, *lines]))


def gzipped(path):
    target = Path(f"{path}.gz")
    target.write_bytes(gzip.compress(Path(path).read_bytes()))
    return target


def bgzipped(path):
    pysam.tabix_compress(str(path), f"{path}.bgz", force=True)
    return Path(f"{path}.bgz")


def as_bcf(path):
    """The VCF must declare its contigs and fields."""
    target = Path(path).with_suffix(".bcf")
    with pysam.VariantFile(path) as text, pysam.VariantFile(target, "wb", header=text.header) as binary:
        for record in text:
            binary.write(record)
    return target


def write_plink(stem, people, sites, dosages):
    """`people` are (family, id), `sites` (chrom, id, pos, A1, A2), and `dosages` copies of A1, or −1."""
    Path(f"{stem}.fam").write_text("".join(f"{family} {name} 0 0 0 -9\n" for family, name in people))
    Path(f"{stem}.bim").write_text("".join(f"{c}\t{name}\t0\t{p}\t{a}\t{b}\n" for c, name, p, a, b in sites))
    code = {2: 0b00, -1: 0b01, 1: 0b10, 0: 0b11}
    rows = [
        sum(code[dosage] << 2 * place for place, dosage in enumerate(row)).to_bytes(
            (len(row) + 3) // 4, "little"
        )
        for row in np.asarray(dosages).tolist()
    ]
    Path(f"{stem}.bed").write_bytes(b"\x6c\x1b\x01" + b"".join(rows))
    return Path(f"{stem}.bed")


def bcftools_counts(path, design, folder):
    """{(chrom, pos, id): [[REF, ALT] for each population]} of the biallelic SNPs."""
    groups = folder / "groups.txt"
    groups.write_text("".join(f"{sample}\t{group}\n" for sample, group in design.samples.items()))
    tags = ["bcftools", "+fill-tags", path, "--", "-S", groups, "-t", "AN,AC"]
    cells = "".join(f"\t%AN_{group},%AC_{group}" for group in design.populations)
    query = ["bcftools", "query", "-i", 'N_ALT=1 && TYPE="snp"', "-f", f"%CHROM\t%POS\t%ID{cells}\n"]
    tagged = subprocess.run(tags, capture_output=True, check=True).stdout
    lines = subprocess.run(query, input=tagged, capture_output=True, check=True).stdout.decode().splitlines()
    counts = {}
    for chrom, pos, name, *pairs in map(str.split, lines):
        totals = (map(int, pair.split(",")) for pair in pairs)
        counts[chrom, int(pos), name] = [[called - alt, alt] for called, alt in totals]
    return counts
