import pytest

from bayenv_core.errors import InputError
from bayenv_core.study.inputs import expand_globs


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("chr10.vcf", "chr2.vcf", "chr2.vcf.tbi", "chrX.vcf", "chr1.vcf", "run[1].vcf", "run1.vcf"):
        (tmp_path / name).touch()


def test_a_pattern_gives_its_files_in_natural_order_without_indexes():
    assert expand_globs(["run1.vcf", "chr*"]) == ["run1.vcf", "chr1.vcf", "chr2.vcf", "chr10.vcf", "chrX.vcf"]


def test_a_name_that_exists_is_no_pattern():
    assert expand_globs(["run[1].vcf"]) == ["run[1].vcf"]


def test_a_pattern_must_match():
    with pytest.raises(InputError, match=r"chr\*.bcf: No file matches.*Nearest: 'chr"):
        expand_globs(["chr*.bcf"])
