"""The readers against plain parsers, on whole, damaged and cut files."""

import random
import re

import pytest
from variants import generated, plain
from variants.generated import FORMS, POOLS
from variants.helpers import bgzipped, count, gzipped, read

from bayenv_core.errors import InputError
from bayenv_core.io import text as text_module

each_form = pytest.mark.parametrize("name", FORMS)


@each_form
@pytest.mark.parametrize("seed, chunk_bytes", [(1, 2**21), (2, 1000), (3, 37)])
def test_a_reader_agrees_with_the_plain_parser(name, seed, chunk_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(text_module, "CHUNK_BYTES", chunk_bytes)
    form, path = FORMS[name], tmp_path / "file"
    text = form.write(random.Random(seed), 400)
    path.write_bytes(text.replace("\n", "\r\n" if seed == 3 else "\n").encode())
    expected = form.parse(text)
    assert len(expected) > 50
    assert read(gzipped(path) if seed == 2 else path, form.design) == (expected, 400)


@pytest.mark.parametrize("base_quality, mapping_quality", [(0, 0), (30, 0), (13, 40)])
def test_qualities_are_applied_beside_extra_columns(base_quality, mapping_quality, tmp_path):
    text = generated.pileup(random.Random(4), 300, extra=True)
    (path := tmp_path / "file").write_text(text)
    rows, _ = read(path, POOLS, min_base_quality=base_quality, min_mapping_quality=mapping_quality)
    assert rows == plain.pileup(text, 5, base_quality, mapping_quality) != []


def _damaged(rng, text):
    """With one line changed, other than the first few; and that line's number."""
    lines = text.split("\n")
    number = rng.randrange(4, len(lines) - 1)
    line, at = lines[number], rng.randrange(len(lines[number]))
    noise = rng.choice("0123456789\t\t ,:.-^$[ACx/\0+")
    lines[number] = rng.choice(
        [
            line[:at] + noise + line[at:],
            line[:at] + noise + line[at + 1 :],
            line[:at] + line[at + 1 :],
            line[: at + 1],
        ]
    )
    return "\n".join(lines), number + 1


@each_form
def test_a_damaged_line_is_read_as_it_stands_or_refused_by_number(name, tmp_path):
    form, path, rng = FORMS[name], tmp_path / "damaged", random.Random(5)
    refused = 0
    for _ in range(300):
        text, line = _damaged(rng, form.write(rng, 12))
        path.write_text(text)
        try:
            rows, _ = read(path, form.design)
        except InputError as error:
            refused += 1
            # These two show only later: a blanked line of a SNPSFILE at the end, a huge count by its site.
            assert re.match(
                f"{re.escape(str(path))}(, line {line}:|.*odd number|: At .* the limit)", str(error)
            )
        else:
            assert rows == form.parse(text), text
    assert 20 < refused < 300


@each_form
def test_a_file_cut_inside_a_line_is_refused_or_warned_of(name, tmp_path):
    form, path = FORMS[name], tmp_path / "cut"
    text = form.write(random.Random(6), 6)
    last_two = text.rindex("\n", 0, text.rindex("\n", 0, -1)) + 1
    for size in range(last_two, len(text)):
        path.write_text(text[:size])
        try:
            rows, _ = read(path, form.design)
        except InputError as error:
            assert str(error).startswith(f"{path}, line ")
            continue
        if rows != form.parse(text)[: len(rows)]:
            # Only the last cell of a file that may lack its line end can be cut unseen.
            assert name in ("counts", "bayenv", "baypass", "vcf", "pooled-vcf")
            assert "no line end" in count(path, form.design).remarks


@each_form
@pytest.mark.parametrize("compress", [gzipped, bgzipped])
def test_a_cut_or_damaged_compressed_file_is_refused(name, compress, tmp_path):
    form, path, rng = FORMS[name], tmp_path / "file", random.Random(7)
    path.write_text(form.write(rng, 40))
    whole = compress(path).read_bytes()
    cuts = [whole[:size] for size in (*rng.sample(range(2, len(whole)), 15), len(whole) - 28, len(whole) - 1)]
    flips = [
        whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :]
        for at in rng.sample(range(20, len(whole) - 40), 15)
    ]
    for content in cuts + flips:
        path.write_bytes(content)
        with pytest.raises(InputError, match=f"^{re.escape(str(path))}"):
            read(path, form.design)
