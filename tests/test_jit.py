import os
import runpy
import subprocess
import sys
import tomllib

import numba
import pytest
from packaging.requirements import Requirement
from support import ROOT

from bayenv_core import jit
from bayenv_core.errors import InputError

KERNEL = "from bayenv_core.jit import kernel\n\n@kernel\ndef double(x):\n    return 2 * x\n"
CALL = "from doubling import double; print(double(21), len(double.stats.cache_hits))"


@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path, kept):
    def call():
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-c", CALL]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    (tmp_path / "doubling.py").write_text(KERNEL)
    assert call() == ["42", "0"]
    files = [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
    assert files
    for file in files:
        os.truncate(file, int(kept * file.stat().st_size))
    assert call() == ["42", "0"]
    assert call() == ["42", "1"]


def test_a_kernel_that_holds_an_address_is_not_kept_for_another_process(tmp_path):
    table = "import numpy as np\nTABLE = 2 * np.arange(10**6)\n"  # too large to be copied into the code
    (tmp_path / "doubling.py").write_text(table + KERNEL.replace("2 * x", "TABLE[x]"))
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for _ in range(2):
        printed = subprocess.check_output(
            [sys.executable, "-c", CALL], cwd=tmp_path, env=environment, text=True
        )
        assert printed.split() == ["42", "0"]


def test_numba_is_bounded_since_its_private_names_are_used():
    required = map(
        Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    )
    (allowed,) = (requirement.specifier for requirement in required if requirement.name == "numba")
    assert numba.__version__ in allowed and "0.99" not in allowed


def test_a_name_that_has_gone_from_numba_is_reported_with_the_cure(monkeypatch):
    monkeypatch.delattr("numba.core.serialize.dumps")
    with pytest.raises(InputError, match=r"no longer has `serialize:dumps`.*pip install numba==0"):
        runpy.run_path(jit.__file__)
