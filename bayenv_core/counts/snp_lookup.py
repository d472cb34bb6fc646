"""Finding a user's list of SNPs among the counted ones."""

from bayenv_core.counts.store import CountStore
from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.study.snp_list import read_snp_list


def find_snps(store: CountStore, list_file: PathArg) -> tuple[list[int], list[str]]:
    """Return the rows of the listed SNPs, in the store's order, and a warning if some are not there.

    A SNP is listed by its id or as contig:position. Raise InputError if none is found.
    """
    listed = read_snp_list(list_file)
    wanted, found, rows = set(listed) - {"."}, set(), []
    for start, stop in store.spans():
        block = store.read(start, stop)
        for row, (chrom, pos, name) in enumerate(
            zip(block.chrom, block.pos.tolist(), block.id, strict=True), start
        ):
            if names := wanted.intersection((name, f"{chrom}:{pos}")):
                found |= names
                rows.append(row)
    missing = [name for name in listed if name not in found]
    examples = ", ".join(map(repr, missing[:5]))
    if not rows:
        first = store.read(0, 1)
        raise InputError(
            f"None of the listed SNPs ({examples}) is among those that passed the filters.",
            f"Name each by its id or as contig:position, like {first.chrom[0]}:{first.pos[0]}.",
            list_file,
        )
    warning = (
        f"{list_file}: {len(missing):,} of {len(listed):,} listed SNPs are not in the variants or did not "
        f"pass the filters, and are left out: {examples}."
    )
    return rows, [warning] if missing else []
