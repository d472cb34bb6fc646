import compileall
import os

import pytest
from hypothesis import settings
from support import ROOT

from bayenv_core.counts import store

# Snakemake's SLURM plugin calls scontrol at every start. With an empty config it looks for no cluster.
os.environ["SLURM_CONF"] = os.devnull
for threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(threads, "1")

# The tests start hundreds of jobs. Where Python is set to keep no bytecode, each would compile the package.
compileall.compile_dir(ROOT / "bayenv_core", quiet=2)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def short_spans(monkeypatch):
    """Make a small study cross as many boundaries between blocks as a genome does."""
    monkeypatch.setattr(store, "_BLOCK_CELLS", 1001)
