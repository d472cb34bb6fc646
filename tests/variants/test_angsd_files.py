"""Beagle files that were joined, split, thinned or written for each population."""

import re

import pytest
from checked_study import check, said
from variants.helpers import count, gzipped, individuals, write, write_vcf

from bayenv_core.errors import InputError

DESIGN = individuals(north="a b", south="c d")
CELLS = ["0.9 0.1 0.0", "0.2 0.6 0.2", "0.0 0.3 0.7", "0.333 0.333 0.333", "0.667 0.333 0.0"]


def header(names):
    return "marker allele1 allele2 " + " ".join(f"{name} {name} {name}" for name in names)


def rows(contig, samples=range(4), marker="{}_{}"):
    return [
        f"{marker.format(contig, pos)} A G " + " ".join(CELLS[(pos + n) % 5] for n in samples)
        for pos in range(1, 4)
    ]


def file(folder, name, *lines):
    return write(folder / name, "\n".join(lines))


HEADER = header(f"Ind{n}" for n in range(4))


@pytest.fixture
def clean(tmp_path):
    return count(file(tmp_path, "clean", HEADER, *rows("s1"), *rows("s2")), DESIGN).rows


def test_gzipped_files_joined_end_to_end_are_read_as_one(tmp_path, clean):
    parts = (gzipped(file(tmp_path, contig, HEADER, *rows(contig))).read_bytes() for contig in ("s1", "s2"))
    (tmp_path / "joined.gz").write_bytes(b"".join(parts))
    assert count(tmp_path / "joined.gz", DESIGN).rows == clean


def test_joined_files_with_other_headers_must_be_listed(tmp_path, clean):
    first, second = [header("abcd"), *rows("s1")], [header("dcba"), *rows("s2", range(3, -1, -1))]
    with pytest.raises(
        InputError, match="line 5: This header does not list the same.*as a list in `variants`"
    ):
        count(file(tmp_path, "joined", *first, *second), DESIGN)
    assert count([file(tmp_path, "1", *first), file(tmp_path, "2", *second)], DESIGN).rows == clean


def test_joined_vcfs_are_named_as_such(tmp_path):
    parts = [write_vcf(tmp_path / f"{n}", "a b c d", f"{n} 5 A C . GT 0/0 0/1 1/1 0/1") for n in (1, 2)]
    (tmp_path / "joined").write_text("".join(part.read_text() for part in parts))
    with pytest.raises(InputError, match="line 4: A header lies among the records.*as a list"):
        count(tmp_path / "joined", DESIGN)
    assert len(count(parts, DESIGN).rows) == 2


def test_a_file_that_lost_its_header_goes_by_order(tmp_path, clean):
    found = count(file(tmp_path, "sorted", *rows("s1"), HEADER, *rows("s2")), DESIGN)
    assert found.rows == clean and "no header" in found.warnings
    split = [file(tmp_path, "xaa", HEADER, *rows("s1")), file(tmp_path, "xab", *rows("s2"))]
    assert count(split, DESIGN).rows == clean


def test_a_piece_without_the_header_never_goes_by_order_beside_one_with_names(tmp_path, clean):
    backward = range(3, -1, -1)
    first = file(tmp_path, "xaa", header("dcba"), *rows("s1", backward))
    with pytest.raises(InputError, match="xab: This beagle file has no header.*copy the first line of .*xaa"):
        count([first, file(tmp_path, "xab", *rows("s2", backward))], DESIGN)
    assert count([first, file(tmp_path, "xab", header("dcba"), *rows("s2", backward))], DESIGN).rows == clean


def test_frequencies_are_not_taken_for_a_file_without_a_header(tmp_path):
    lines = [f"s_{n} A G" + " 0.15 0.25 0.8" * 4 for n in range(9)]
    with pytest.raises(InputError, match="allele frequencies"):
        count(file(tmp_path, "f", *lines), DESIGN)
    with pytest.raises(InputError, match="line 1: A beagle file begins with.*Restore the header"):
        count(file(tmp_path, "f", *lines), DESIGN, format="beagle")
    assert len(count(file(tmp_path, "f", HEADER, *lines), DESIGN, format="beagle").rows) == 9


@pytest.mark.parametrize("names", [(["Ind0"], ["Ind0", "Ind1", "Ind2"]), ("ab", "cd")])
def test_a_file_for_each_population_is_refused_until_the_columns_are_joined(tmp_path, clean, names):
    size = len(names[0])
    groups = zip(names, (range(size), range(size, 4)), strict=True)
    lines = [[header(own), *rows("s1", samples), *rows("s2", samples)] for own, samples in groups]
    with pytest.raises(InputError, match="different individuals.*joined column by column"):
        count([file(tmp_path, str(n), *own) for n, own in enumerate(lines)], DESIGN)
    pasted = (f"{left} {right.split(None, 3)[3]}" for left, right in zip(*lines, strict=True))
    assert count(file(tmp_path, "pasted", *pasted), DESIGN).rows == clean


@pytest.mark.parametrize("marker", ["{}:{}", "{}snp{}"])
def test_a_row_that_comes_again_counts_once(tmp_path, marker):
    first, second = rows("s1", marker=marker), rows("s2", marker=marker)
    other_data = rows("s1", range(1, 5), marker)[0]
    found = count(file(tmp_path, "in", HEADER, *first, *second, *first[::-1], other_data), DESIGN)
    assert (found.account["records"], len(found.rows)) == (10, 7) and "are dropped: 3." in found.warnings
    assert found.dropped == {"repeats an earlier row of its file": 3}
    file(tmp_path, "samples", "sample pop", *(f"{name} {pop}" for name, pop in DESIGN.samples.items()))
    assert "same SNP and data, are dropped: 3." in said(check(tmp_path, variants="in", samples="samples"))


def test_a_vcfs_record_that_comes_again_counts_once_unless_its_id_differs(tmp_path):
    path = write_vcf(tmp_path / "in", "a b c d", "\n".join(["1 5 A C . GT 0/0 0/1 1/1 0/1"] * 3))
    assert len(count(path, DESIGN).rows) == 1
    path.write_text(path.read_text().replace("5\t.", "5\tlocus2", 1))
    assert len(count(path, DESIGN).rows) == 2


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\t", ","),
        lambda text: text.replace("\t", ";").replace(".", ","),
        lambda text: re.sub(r"(?m)^\S+|Ind\d", r'"\g<0>"', text),
        lambda text: text.replace("\tA\tG", "\t0.0\t2.0"),
        lambda text: "Thinned to 10 kb\n\n" + text,
    ],
    ids=["commas", "semicolons", "quotes", "decimal codes", "title"],
)
def test_a_file_that_was_saved_again_reads_the_same(tmp_path, clean, save):
    (tmp_path / "saved").write_text(save((tmp_path / "clean").read_text()))
    assert count(tmp_path / "saved", DESIGN).rows == clean


def test_one_odd_marker_does_not_cost_every_position_in_silence(tmp_path):
    found = count(file(tmp_path, "in", HEADER, rows("s1", marker="odd")[0], *rows("s2")), DESIGN)
    assert "line 2: The first marker is not contig_position" in found.warnings
