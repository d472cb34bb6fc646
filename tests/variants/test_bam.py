import random
import subprocess
from dataclasses import replace
from pathlib import Path

import pysam
import pytest
from variants import plain
from variants.helpers import config_for, count, needs, pools, write

from bayenv_core.counts import convert
from bayenv_core.counts.preview import preview_variants
from bayenv_core.errors import InputError

DESIGN = pools("north", "south")
RNG = random.Random(1)
GENOME = {contig: "".join(RNG.choices("ACGT", k=300)) for contig in ("chr2", "chr:1")}


@pytest.fixture(autouse=True)
def no_reference_server(monkeypatch, tmp_path):
    monkeypatch.setenv("REF_PATH", f"{tmp_path}/%s")
    monkeypatch.setenv("REF_CACHE", f"{tmp_path}/%s")


def _read(rng, header, name, contig, start, flag, mate_start):
    # Versions of samtools differ on mates that overlap in a deletion.
    gaps = ["20M3D30M", "25M10N25M"] if abs(start - mate_start) >= 60 else []
    cigar = rng.choice(["50M", "50M", "20M2I28M", "5S45M", *gaps])
    read = pysam.AlignedSegment(header)
    read.query_name, read.flag, read.cigarstring = name, flag, cigar
    read.reference_name = read.next_reference_name = contig
    read.reference_start, read.next_reference_start = start, mate_start
    read.mapping_quality = rng.choice([0, 15, 60, 60])
    bases = ["A"] * 50
    for place, position in read.get_aligned_pairs(matches_only=True):
        variant = position % 7 == 0 and rng.random() < 0.3
        bases[place] = "ACGT"["ACGT".index(GENOME[contig][position]) - variant]
    read.query_sequence = "".join(bases)
    read.query_qualities = rng.choices([2, 12, 13, 25, 40], k=50)
    return read


def write_alignments(path, seed, reference=None, sample=None, genome=GENOME, order=sorted):
    rng = random.Random(seed)
    fields = {"SQ": [{"SN": contig, "LN": len(bases)} for contig, bases in genome.items()]}
    header = pysam.AlignmentHeader.from_dict(fields | ({"RG": [{"ID": "1", "SM": sample}]} if sample else {}))
    reads = []
    for pair in range(300):
        contig, start = rng.choice(list(genome)), rng.randrange(140)
        mate = start + rng.randrange(100)  # mates often overlap
        kind = rng.choice([2, 2, 2, 2, 0, 2 | 1024, 2 | 256])  # proper, orphan, duplicate, secondary
        reads.append(_read(rng, header, f"r{pair}", contig, start, 1 | 32 | 64 | kind, mate))
        reads.append(_read(rng, header, f"r{pair}", contig, mate, 1 | 16 | 128 | kind, start))
    mode = "wc" if reference else "wb"
    with pysam.AlignmentFile(
        path, mode, header=header, reference_filename=reference and str(reference)
    ) as file:
        for read in order(reads, key=lambda read: (read.reference_id, read.reference_start)):
            file.write(read)
    return path


@pytest.fixture
def reference(tmp_path):
    return write(tmp_path / "genome.fa", "".join(f">{contig}\n{bases}\n" for contig, bases in GENOME.items()))


@pytest.fixture
def bams(tmp_path):
    return [
        write_alignments(tmp_path / f"{name}.sorted.bam", seed)
        for seed, name in enumerate(DESIGN.all_populations)
    ]


@needs("samtools")
@pytest.mark.parametrize(
    "base_quality, mapping_quality, with_reference", [(13, 0, True), (26, 20, True), (0, 0, False)]
)
def test_counts_equal_samtools_mpileup(
    base_quality, mapping_quality, with_reference, bams, reference, tmp_path
):
    reference = reference if with_reference else None
    filters = {"min_base_quality": base_quality, "min_mapping_quality": mapping_quality}
    ours = count(bams[::-1], DESIGN, reference=reference, **filters)
    assert not Path(f"{reference}.fai").exists()
    options = [
        "-B",
        "-d",
        "0",
        "-Q",
        str(base_quality),
        "-q",
        str(mapping_quality),
        *["-f", reference] * with_reference,
    ]
    text = subprocess.run(
        ["samtools", "mpileup", *options, *bams], capture_output=True, text=True, check=True
    ).stdout
    assert ours.rows == plain.pileup(text, base_quality=0)
    assert len(ours.rows) > 40
    (tmp_path / "pileup").write_text(text)
    from_pileup = count(tmp_path / "pileup", DESIGN, min_base_quality=base_quality)
    assert (ours.rows, ours.dropped) == (from_pileup.rows, from_pileup.dropped)


def test_cram_equals_bam_and_needs_the_right_reference(bams, reference, tmp_path):
    crams = [
        write_alignments(tmp_path / f"{n}.cram", n, reference, name)
        for n, name in enumerate(DESIGN.all_populations)
    ]
    assert (
        count(crams[::-1], DESIGN, reference=reference).rows == count(bams, DESIGN, reference=reference).rows
    )
    with pytest.raises(InputError, match="CRAM needs its reference"):
        count(crams, DESIGN)
    with pytest.raises(InputError, match="lacks contigs .* chr:1"):
        count(crams, DESIGN, reference=write(tmp_path / "short.fa", f">chr2\n{GENOME['chr2']}"))
    other = write(
        tmp_path / "other.fa", "".join(f">{contig}\n{bases[::-1]}\n" for contig, bases in GENOME.items())
    )
    with pytest.raises(InputError, match="samtools mpileup stopped"):
        count(crams, DESIGN, reference=other)
    crams[0].write_bytes(crams[0].read_bytes()[:-38])
    with pytest.raises(InputError, match="0.cram: .*(cut short|truncated)"):
        count(crams, DESIGN, reference=reference)


def test_jobs_share_the_genome_of_indexed_files(bams, reference, monkeypatch):
    monkeypatch.setattr(convert, "_ALIGNMENT_BYTES_PER_JOB", sum(bam.stat().st_size for bam in bams) // 5)
    whole = count(bams, DESIGN, reference=reference)
    assert convert.count_parts(config_for(bams), "bam") == 1
    for bam in bams:
        pysam.index(str(bam))
    assert convert.count_parts(config_for(bams), "bam") == 5
    shared = count(bams, DESIGN, reference=reference)
    assert (shared.rows, shared.account) == (whole.rows, whole.account)


def test_a_preview_stops_early(bams):
    assert len(preview_variants(config_for(bams), DESIGN, 3).snps) == 3


def test_unfit_files_are_refused(bams):
    write_alignments(bams[1], 1, genome=dict(reversed(GENOME.items())))
    with pytest.raises(InputError, match="south.sorted.bam: Its contigs are not those of"):
        count(bams, DESIGN)
    write_alignments(bams[1], 1, order=lambda reads, key: reads)
    with pytest.raises(InputError, match="not sorted"):
        count(bams, DESIGN)
    whole = write_alignments(bams[1], 1).read_bytes()
    for content in (whole[:-28], whole[:-500] + whole[-28:]):
        bams[1].write_bytes(content)
        with pytest.raises(InputError, match="south.sorted.bam"):
            count(bams, DESIGN)


def test_libraries_are_added_up_by_file_or_by_read_group(tmp_path):
    whole = [write_alignments(tmp_path / f"{name}.bam", n) for n, name in enumerate(DESIGN.all_populations)]
    again = [write_alignments(tmp_path / f"lane{n}.bam", n, None, f"lib{n}") for n in range(len(whole))]
    samples = {name: pool for n, pool in enumerate(DESIGN.all_populations) for name in (pool, f"lib{n}")}
    once = {row[:2]: row[4] for row in count(whole, DESIGN).rows}
    twice = count(again[::-1] + whole, replace(DESIGN, samples=samples)).rows
    assert len(twice) > 20
    assert all(row[4] == [[2 * ref, 2 * alt] for ref, alt in once[row[:2]]] for row in twice)
