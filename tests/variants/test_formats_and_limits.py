import bz2
import gzip
import lzma
import random
import subprocess
import sys
import zipfile
from dataclasses import replace

import pytest
from variants import generated
from variants.generated import FORMS, POOLS
from variants.helpers import config_for, count, pools, read, write

from bayenv_core.counts.preview import inspect_variants, preview_variants
from bayenv_core.errors import InputError
from bayenv_core.limits import MAX_COLUMNS, MAX_DEPTH, MAX_LINE_BYTES, MAX_POSITION
from bayenv_core.study.config import schema_keys
from bayenv_core.variants.formats import FORMATS

TWO = pools("a", "b")


def test_the_config_takes_every_format_and_no_other():
    assert set(dict(schema_keys())["format"]["enum"]) == {"auto", *FORMATS}


@pytest.mark.parametrize("name", FORMS)
def test_content_decides_and_a_wrong_format_is_refused(name, tmp_path):
    form, path = FORMS[name], tmp_path / "misleading.bam"
    path.write_text(form.write(random.Random(1), 50))
    inspection = inspect_variants(config_for(path), replace(form.design, confirmed=["counts"]))
    assert (inspection.format, inspection.estimated_records) == (name, 50)
    assert inspection.samples_per_population == (
        dict.fromkeys(POOLS.all_populations, 2) if name == "vcf" else None
    )
    for other in {*FORMS, "plink", "bam"} - {name}:
        with pytest.raises(InputError):
            read(path, form.design, format=other)


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_a_large_file_is_estimated_and_previewed_from_its_head(compress, tmp_path):
    text = generated.sync(random.Random(1), 3000) * 10
    if compress is bytes:
        (tmp_path / "s").write_text(text + "a damaged end\n")
        assert inspect_variants(config_for(tmp_path / "s"), POOLS).estimated_records == pytest.approx(
            30_000, 0.05
        )
    (tmp_path / "s").write_bytes(compress(text.encode()))
    preview = preview_variants(config_for(tmp_path / "s"), POOLS, 100).snps
    assert preview.counts.tolist() == [
        row[4] for row in FORMS["sync"].parse(text[:100_000].rpartition("\n")[0])[:100]
    ]


@pytest.mark.parametrize(
    "content, message",
    [
        (b"", "The file is empty"),
        (b"sample\tpopulation\na\tb\n", "line 1: The format cannot be told .* Set `format`"),
        (
            b"chrom\tpos\tref\talt\ta\tb\n",
            "no full header. Begin it with the columns chrom, pos, id, ref, alt",
        ),
        (b"@HD\tVN:1.6\n", "It is SAM"),
        (b"\x28\xb5\x2f\xfd....", "Zstandard"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not text"),
        (b"PK\x03\x04 and no more", "damaged"),
    ],
)
def test_other_files_are_refused_with_a_cause(content, message, tmp_path):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=message):
        count(tmp_path / "f", TWO)


def test_one_study_has_one_format(tmp_path):
    files = [tmp_path / "sync", tmp_path / "pileup"]
    for path in files:
        path.write_text(FORMS[path.name].write(random.Random(1), 5))
    with pytest.raises(InputError, match="pileup: It is a pileup, unlike"):
        count(files, POOLS)


def test_the_limits_on_depth_and_position(tmp_path):
    def table(position, ref):
        return write(
            tmp_path / "t", f"chrom pos id ref alt a b\n1 1 . A C 1,1 1,1\n1 {position} . A C 1,1 {ref},1"
        )

    assert count(table(MAX_POSITION, MAX_DEPTH - 1), TWO).counts[1][1] == [MAX_DEPTH - 1, 1]
    for ref in (MAX_DEPTH, 2**32 + 1, 2**64 + 1):
        with pytest.raises(
            InputError, match="At 1:7, the counts of b add up to more than the limit of 1,000,000"
        ):
            count(table(7, ref), TWO)
        assert count(table(7, ref), TWO, max_depth=100).dropped == {"depth above max_depth": 1}
    for position in (MAX_POSITION + 1, 2**64 + 1):
        with pytest.raises(InputError, match="line 3: .* a whole number up to 4,294,967,295"):
            count(table(position, 1), TWO)


def test_too_many_columns_are_refused(tmp_path):
    (tmp_path / "wide").write_text("1\t" * MAX_COLUMNS + "1\n")
    with pytest.raises(InputError, match="line 1: .* limit of 1,000,000 columns"):
        count(tmp_path / "wide", TWO)


_UNDER_A_CAP = """
import resource, sys
from bayenv_core.errors import InputError
from bayenv_core.io.text import TextFile
resource.setrlimit(resource.RLIMIT_DATA, (2**29, 2**29))
try:
    for _ in TextFile(sys.argv[1]).chunks():
        pass
except InputError as error:
    print(error)
"""


def test_an_endless_line_is_refused_under_a_cap_on_memory(tmp_path):
    (tmp_path / "long.gz").write_bytes(gzip.compress(b"short\n") + gzip.compress(b"A" * 2**24) * 256)
    result = subprocess.run(
        [sys.executable, "-c", _UNDER_A_CAP, tmp_path / "long.gz"], capture_output=True, text=True
    )
    assert f"line 2: The line is longer than the limit of {MAX_LINE_BYTES // 2**20} MiB" in result.stdout


def test_inspecting_imports_no_compiler():
    code = "import sys, bayenv_core.counts.convert, bayenv_core.counts.preview; print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "bayenv_core.variants.vcf" in modules
    assert not {"numba", "pandas", "polars", "pysam"} & set(modules)


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("name", FORMS)
def test_a_zip_archive_of_one_file_reads_as_that_file(name, tmp_path):
    form = FORMS[name]
    text = form.write(random.Random(1), 50)
    path = zipped(tmp_path / "z", {"data/": "", "data/calls": text, "__MACOSX/data/._calls": "\0"})
    assert read(path, form.design) == (form.parse(text), 50)


def test_other_zip_archives_are_refused(tmp_path):
    line = "1\t1\tA\t1:2:0:0:0:0\t3:4:0:0:0:0\n"
    for files, message in [
        ({"a": line, "b": line}, "zip archive of 2 files. Unpack it"),
        ({"a": b"\x6c\x1b\x01\xff"}, "Only text can be read"),
        ({"a": line + line[:-3]}, "line 2: The file seems cut short"),
    ]:
        with pytest.raises(InputError, match=message):
            count(zipped(tmp_path / "z", files), TWO)
    (tmp_path / "z").write_bytes(zipped(tmp_path / "z", {"a": line}).read_bytes()[:-9])
    with pytest.raises(InputError, match="damaged"):
        count(tmp_path / "z", TWO)
