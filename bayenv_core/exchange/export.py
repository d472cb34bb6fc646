"""A study's counts, covariates and Ω as Bayenv2 and BayPass read them.

Ω is the populations' covariance. `program` is "bayenv2" or "baypass".
"""

import gzip
import hashlib
import logging
import zlib
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.files import read_json, write_json
from bayenv_core.io.names import listing
from bayenv_core.io.text import read_head
from bayenv_core.io.values import as_text
from bayenv_core.model.spec import standardize
from bayenv_core.omega.matrix_file import read_omega
from bayenv_core.study.design import Study
from bayenv_core.variants.count_tables import is_likelihood_table

logger = logging.getLogger(__name__)

_SITE_COLUMNS = 5  # the columns of counts.tsv.gz that describe the SNP, before those of the populations
_MANIFEST = ".bayenv-export.json"  # the checksums of the last export's files
# What each file holds, and the flag that takes it in Bayenv2 and in BayPass.
_FILES = {
    "counts.txt": ("allele counts, ALT first", {"bayenv2": "-i", "baypass": "-gfile"}),
    "environment.txt": ("standardised covariates", {"bayenv2": "-e", "baypass": "-efile"}),
    "omega.txt": ("Ω", {"bayenv2": "-m", "baypass": "-omegafile"}),
    "pool_sizes.txt": ("chromosomes per pool", {"bayenv2": "-s", "baypass": "-poolsizefile"}),
    "snps.tsv": ("the SNPs, in order", {}),
    "populations.txt": ("the populations, in order", {}),
    "covariates.txt": ("the covariates, in order", {}),
}


def _row(cells: Iterable[object], program: str) -> str:
    """Format one line for the program: Bayenv2 needs a tab after every value, and BayPass takes spaces."""
    return "\t".join(map(str, cells)) + "\t\n" if program == "bayenv2" else " ".join(map(str, cells)) + "\n"


def _write_counts(table: Path, populations: list[str], program: str, folder: Path) -> None:
    """Convert the count table to the program's counts.txt, ALT first, and list its SNPs in snps.tsv."""
    with (
        gzip.open(table, "rt", encoding="utf-8") as lines,
        (folder / "counts.txt").open("w", encoding="utf-8") as counts,
        (folder / "snps.tsv").open("w", encoding="utf-8") as snps,
    ):
        header = lines.readline().rstrip("\n").split("\t")
        if header[_SITE_COLUMNS:] != [as_text(name) for name in populations]:
            raise InputError("Its populations are no longer the study's.", "Run the study again.", table)
        snps.write("\t".join(["row", *header[:_SITE_COLUMNS]]) + "\n")
        for number, line in enumerate(lines, 1):
            *site, cells = line.split("\t", _SITE_COLUMNS)
            values = cells.replace(",", "\t").split()
            ref, alt = values[0::2], values[1::2]
            if program == "bayenv2":
                counts.write(_row(alt, program) + _row(ref, program))
            else:
                values[0::2], values[1::2] = alt, ref
                counts.write(_row(values, program))
            snps.write("\t".join([str(number), *site]) + "\n")


def _digests(folder: Path) -> dict[str, str]:
    """Return the checksum of each file in `folder` that has a name that exports use."""

    def digest(path: Path) -> str:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    return {name: digest(folder / name) for name in _FILES if (folder / name).exists()}


def _replace_last_export(scratch: Path, folder: Path) -> None:
    """Move the files in `scratch` to `folder`. Only what an export wrote, and no one changed, is replaced."""
    new, present = _digests(scratch), _digests(folder)
    last = read_json(folder / _MANIFEST) if (folder / _MANIFEST).exists() else {}
    if others := [name for name in new if present.get(name, new[name]) not in (new[name], last.get(name))]:
        problem = f"The export would write over {listing(others)}, which no export left as it is."
        raise InputError(problem, "Move what you want to keep, or name another folder with --out.", folder)
    for name in present.keys() - new.keys():
        if present[name] == last.get(name):
            (folder / name).unlink()
    for name in new:
        (scratch / name).replace(folder / name)
    write_json(folder / _MANIFEST, new)


def export_study(study: Study, results: Path, program: str, folder: Path) -> dict[str, str]:
    """Write the files into `folder`, and return what each holds. Ω is left out until a run has made it."""
    design, table = study.design, results / "counts.tsv.gz"
    if not table.exists():
        raise InputError("There are no counts yet.", "Run the study first, with `bayenv run`.", table)
    if is_likelihood_table(read_head(str(table), allow_missing_newline=True)):
        advice = "To export counts, run the study from a VCF with `genotypes: calls`."
        raise InputError("It holds genotype likelihoods, which these files have no place for.", advice, table)
    if any(design.are_pools) and not all(design.are_pools):
        advice = "Run the study with only one kind, by `filters.exclude_populations`."
        raise InputError(
            "These files hold either pools or individuals, and the study has both.", advice, table
        )
    texts = {"populations.txt": "".join(f"{as_text(name)}\n" for name in design.populations)}
    complete = {name: values for name, values in study.covariates.items() if None not in values}
    if partial := [name for name in study.covariates if name not in complete]:
        logger.warning(
            "Not exported, since that program needs a value for every population: %s. To export them, run "
            "the study with the populations that lack one in `filters.exclude_populations`.",
            listing(partial),
        )
    if complete:
        rows = standardize(np.array(list(complete.values()))).tolist()
        texts["environment.txt"] = "".join(_row(row, program) for row in rows)
        texts["covariates.txt"] = "".join(f"{as_text(name)}\n" for name in complete)
    if design.pool_chromosomes:
        texts["pool_sizes.txt"] = _row(design.pool_chromosomes, program)
    if (results / "omega.tsv").exists():
        rows = read_omega(results / "omega.tsv", design).tolist()
        texts["omega.txt"] = "".join(_row(row, program) for row in rows)
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".partial.", dir=folder) as scratch:
        try:
            _write_counts(table, design.populations, program, Path(scratch))
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError("The file is damaged.", "Delete it and run the study again.", table) from None
        for name, text in texts.items():
            Path(scratch, name).write_text(text, encoding="utf-8")
        _replace_last_export(Path(scratch), folder)
    written = {"counts.txt", "snps.tsv", *texts}
    return {
        name: f"{content} ({flags[program]})" if flags else content
        for name, (content, flags) in _FILES.items()
        if name in written
    }
