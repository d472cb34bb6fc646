"""The tables with one row per SNP."""

from collections.abc import Sequence

from bayenv_core.files import PathArg
from bayenv_core.findings.ranking.ranked import RankedTable
from bayenv_core.findings.ranking.ranking import Ranking
from bayenv_core.findings.ranking.scans import Scans
from bayenv_core.printing.columns import Columns, text_of
from bayenv_core.printing.sheets import escape_formulas
from bayenv_core.printing.tabix import indexed_table
from bayenv_core.scans.test_types.base import Test
from bayenv_core.variants.blocks.snps import SnpBlock


def snp_columns(block: SnpBlock) -> Columns:
    return {"chrom": block.chrom, "pos": block.pos, "id": block.id, "ref": block.ref, "alt": block.alt}


def _write_table(table: RankedTable, path: PathArg) -> None:
    def columns(start: int, stop: int) -> Columns:
        return escape_formulas(snp_columns(table.store.read(start, stop))) | table.columns(start, stop)

    with indexed_table(path, list(columns(0, 0))) as write:
        for span in table.store.spans():
            write(text_of(columns(*span)))


def write_tables(scans: Scans, rankings: PathArg, tests: Sequence[Test], paths: Sequence[PathArg]) -> None:
    """Write each test's indexed table to its path. `rankings` is the folder of saved rankings."""
    for test, path in zip(tests, paths, strict=True):
        _write_table(RankedTable(scans, test, Ranking.load(rankings, test)), path)
