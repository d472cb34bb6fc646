from types import SimpleNamespace

import pytest
import snakemake.io

from bayenv_core.errors import InputError
from bayenv_core.runner.snakemake_internals import require_internals


def test_a_name_that_has_gone_from_snakemake_is_reported_with_the_cure(monkeypatch):
    monkeypatch.delattr(snakemake.io, "apply_wildcards")
    with pytest.raises(InputError, match=r"no longer has `io.apply_wildcards`.*pip install snakemake==9"):
        require_internals(None)


def test_a_name_that_has_gone_from_the_workflow_is_reported():
    with pytest.raises(InputError, match="no longer has `is_main_process`"):
        require_internals(SimpleNamespace(execute=print))
