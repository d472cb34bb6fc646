"""Which row of the samples table each sample is, and that the cure which a refusal offers works."""

import pytest
from checked_study import check, said
from variants.helpers import as_bcf, write, write_plink, write_vcf

from bayenv_core.errors import InputError

POPULATIONS = "xxyyzz"
COPIES = [0, 0, 1, 1, 2, 2]  # of ALT, so that a sample in the wrong population shows
RIGHT = [[4, 0], [2, 2], [0, 4]]
ANGSD = [f"Ind{number}" for number in range(6)]
REAL = ["oak", "ash", "elm", "fir", "yew", "bay"]
FIELDS = '##contig=<ID=1> ##FORMAT=<ID=GT,Number=1,Type=String,Description=""> '
FIELDS += '##FORMAT=<ID=PL,Number=G,Type=Integer,Description="">'


def beagle(folder, names, copies=COPIES):
    cells = " ".join(("1.0 0 0", "0 1.0 0", "0 0 1.0")[n] for n in copies)
    write(folder / "in", f"marker allele1 allele2 {' '.join(f'{n} {n} {n}' for n in names)}\n1_5 0 1 {cells}")
    return {"variants": "in"}


def calls(folder, names, copies=COPIES):
    cells = " ".join(("0/0:0,999,999", "0/1:999,0,999", "1/1:999,999,0")[n] for n in copies)
    write_vcf(folder / "in", " ".join(names), f"1 5 A C . GT:PL {cells}", FIELDS)
    return {"variants": "in"}


def likelihoods(folder, names, copies=COPIES):
    return calls(folder, names, copies) | {"genotypes": "likelihoods"}


def bcf(folder, names, copies=COPIES):
    return likelihoods(folder, names, copies) | {"variants": str(as_bcf(folder / "in"))}


def plink(folder, names, copies=COPIES):
    return {
        "variants": str(
            write_plink(folder / "in", [(0, n) for n in names], [(1, "s", 5, "C", "A")], [copies])
        )
    }


def joined(folder, config, *, rows=slice(None), skip=False, **columns):
    """With each population's counts, in the order of their names."""
    table = [" ".join(map(str, row)) for row in zip(*columns.values(), strict=True)]
    write(folder / "samples.tsv", "\n".join([" ".join(columns), *table[rows]]))
    found = check(folder, **config, samples="samples.tsv", skip_absent_samples=skip)
    counts = dict(
        zip(found.study.design.populations, found.preview.snps.counts[0].round().tolist(), strict=True)
    )
    return [counts[name] for name in sorted(counts)], found


@pytest.mark.parametrize("form", [calls, likelihoods, bcf])
@pytest.mark.parametrize(
    ("names", "kind"), [(ANGSD, "Note"), ([f"Sample{n}" for n in range(1, 7)], "Warning")]
)
def test_a_vcfs_placeholders_go_by_the_tables_order(tmp_path, form, names, kind):
    counts, found = joined(tmp_path, form(tmp_path, names), sample=REAL, population=POPULATIONS)
    assert counts == RIGHT and f"{names[0]} is oak" in said(found, kind)
    assert found.study.design.sample_rows == REAL
    with pytest.raises(InputError, match="It has 6 samples, and the samples table lists 5.*Add a column"):
        joined(tmp_path, form(tmp_path, names), rows=slice(5), sample=REAL, population=POPULATIONS)
    by_column = joined(
        tmp_path, form(tmp_path, names), rows=slice(5), sample=REAL, population=POPULATIONS, vcf=names
    )
    assert by_column[0] == [[4, 0], [2, 2], [0, 2]]


def test_a_vcfs_real_names_never_go_by_order(tmp_path):
    with pytest.raises(InputError, match="lacks 6 of the samples"):
        joined(tmp_path, calls(tmp_path, [f"L{n}" for n in range(6)]), sample=REAL, population=POPULATIONS)


@pytest.mark.parametrize("form", [beagle, likelihoods])
@pytest.mark.parametrize("skip", [False, True])
@pytest.mark.parametrize("style", ["Ind{}", "ind_{:02}"])
def test_a_table_that_counts_from_one_shifts_nobody(tmp_path, form, skip, style):
    config, from_one = form(tmp_path, ANGSD), [style.format(n) for n in range(1, 7)]
    assert joined(tmp_path, config, skip=skip, sample=from_one, population=POPULATIONS)[0] == RIGHT
    backward = {"rows": slice(None, None, -1), "skip": skip, "population": POPULATIONS}
    with pytest.raises(InputError, match="count from 0.*count from 1.*Renumber.*Add a column"):
        joined(tmp_path, config, sample=from_one, **backward)
    assert joined(tmp_path, config, sample=[style.format(n) for n in range(6)], **backward)[0] == RIGHT
    assert joined(tmp_path, config, sample=from_one, in_file=ANGSD, **backward)[0] == RIGHT


@pytest.mark.parametrize("form", [calls, plink])
@pytest.mark.parametrize(
    ("held", "listed"),
    [
        ("t0 t1 t2 t3 t4 t5", "t1 t2 t3 t4 t5 t6"),
        ("1 2 3 4 5 6", "0 1 2 3 4 5"),
        ("x_0 x_1 y_0 y_1 z_0 z_1", "x_1 x_2 y_1 y_2 z_1 z_2"),
    ],
)
def test_skipping_never_hides_that_two_lists_count_differently(tmp_path, form, held, listed):
    config = form(tmp_path, held.split())
    for columns in ({"population": POPULATIONS}, {"remark": "abcdef"}):
        with pytest.raises(InputError, match="count from [01].*count from [01]"):
            joined(tmp_path, config, skip=True, sample=listed.split(), **columns)


def test_angsds_numbers_cannot_be_skipped_or_left_out_in_silence(tmp_path):
    config = beagle(tmp_path, ANGSD[:5], [0, 1, 1, 2, 2])  # run again without its second BAM file
    with pytest.raises(InputError, match="moved all later ones. List exactly"):
        joined(tmp_path, config, skip=True, sample=ANGSD, population=POPULATIONS)
    assert joined(tmp_path, config, sample=ANGSD[:5], population="xyyzz")[0] == [[2, 0], [2, 2], [0, 4]]
    with pytest.raises(InputError, match="If the table counts from 1.*sample_order"):
        joined(tmp_path, config, sample=ANGSD[1:5], population="yyzz")


@pytest.mark.parametrize("form", [calls, beagle, plink])
@pytest.mark.parametrize("headings", [("TreeID", "tube_id"), ("sample", "bam"), ("sample_id", "ind")])
def test_the_column_that_has_the_variants_names_is_used(tmp_path, form, headings):
    tubes = [f"lab{n}" for n in (7, 3, 9, 2, 8, 4)]
    columns = dict(zip(headings, (REAL, tubes), strict=True))
    counts, found = joined(
        tmp_path, form(tmp_path, tubes), rows=slice(None, None, -1), **columns, pop=POPULATIONS
    )
    assert counts == RIGHT and f"go by column {headings[1]!r}" in said(found, "Note")


def test_two_columns_with_the_same_names_in_other_rows_need_a_choice(tmp_path):
    config = calls(tmp_path, REAL)
    with pytest.raises(InputError, match="line 1: .*'sample_id', 'ind'.*Call the right one `sample`"):
        joined(tmp_path, config, sample_id=REAL[::-1], ind=REAL, pop=POPULATIONS)
    assert joined(tmp_path, config, sample_id=REAL[::-1], sample=REAL, pop=POPULATIONS)[0] == RIGHT


def test_row_numbers_do_not_displace_the_samples_column(tmp_path):
    config = calls(tmp_path, list("654321"))
    found = joined(tmp_path, config, skip=True, sample=[6, 5, 4, 3, 2, 9], id=range(1, 7), pop=POPULATIONS)
    assert found[0] == [[4, 0], [2, 2], [0, 2]]


@pytest.mark.parametrize("form", [calls, beagle, plink])
@pytest.mark.parametrize(
    ("columns", "counts", "gone"),
    [
        ({"temp": range(6)}, [[2, 0], [0, 2], [2, 0], [0, 2]], "'elm', 'fir'"),
        ({"temp": range(6), "population": POPULATIONS}, [[4, 0], [0, 4]], "'y'"),
    ],
)
def test_skipping_goes_on_without_populations_that_have_no_sample_left(tmp_path, form, columns, counts, gone):
    config = form(tmp_path, ["oak", "ash", "yew", "bay"], [0, 0, 2, 2]) | {"covariates": ["temp"]}
    with pytest.raises(InputError, match="set `skip_absent_samples: true`"):
        joined(tmp_path, config, sample=REAL, **columns)
    found, checked = joined(tmp_path, config, skip=True, sample=REAL, **columns)
    assert found == counts and f"are skipped (`skip_absent_samples`): {gone}." in said(checked)
    assert checked.study.covariates["temp"] in ([0, 1, 4, 5], [0.5, 4.5])


def test_a_populations_table_of_single_samples_gives_its_own_order(tmp_path):
    rows = (f"site{n} {name}" for n, name in enumerate(REAL))
    write(tmp_path / "sites.tsv", "\n".join(["population sample", *rows]))
    found = check(tmp_path, **beagle(tmp_path, ANGSD), populations="sites.tsv")
    assert found.preview.snps.counts[0, :, 1].round().tolist() == COPIES
