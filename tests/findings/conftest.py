import pytest

from bayenv_core.counts import store
from bayenv_core.findings.ranking import histogram, scans


@pytest.fixture
def short_spans(monkeypatch):
    """Make a small study cross as many boundaries between blocks as a genome does."""
    monkeypatch.setattr(store, "_BLOCK_CELLS", 1001)
    monkeypatch.setattr(histogram, "_MIN_BATCH", 300)
    monkeypatch.setattr(scans, "_READ_BYTES", 20_000)
