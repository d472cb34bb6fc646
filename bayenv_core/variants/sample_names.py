"""Reading the sample names in the variant files, which is done before the study's tables are joined."""

from contextlib import suppress

from bayenv_core.errors import InputError
from bayenv_core.study.globs import expand_globs
from bayenv_core.variants.formats import family_of
from bayenv_core.variants.likelihood_files.beagle_header import read_header
from bayenv_core.variants.plink import sample_ids, sample_sexes_in
from bayenv_core.variants.source import Config
from bayenv_core.variants.vcf.file import open_vcf


def _names(path: str) -> list[str]:
    """Return one file's sample names, or [] if its format has none."""
    family = family_of(path)
    if family == "beagle":
        return read_header(path).names
    return open_vcf(path).samples if family == "vcf" else sample_ids(path) if family == "plink" else []


def sample_names(config: Config) -> set[str]:
    """Return the names of the samples in the variant files.

    The set is empty if the format has no names, or if a file is faulty: its reader reports that later.
    """
    with suppress(InputError, OSError):
        paths = expand_globs(config["variants"])
        # Every file must hold every sample, unless absent ones may be skipped.
        return {
            name for path in paths[: None if config["skip_absent_samples"] else 1] for name in _names(path)
        }
    return set()


def sample_sexes(config: Config) -> dict[str, bool]:
    """Return whether each sample is female, if the variants say so, as only PLINK's do."""
    with suppress(InputError, OSError):
        if family_of(path := expand_globs(config["variants"])[0]) == "plink":
            return sample_sexes_in(path)
    return {}
