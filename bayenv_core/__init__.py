"""Bayenv2's scan for local adaptation. The public Python interface is `bayenv_core.api`."""

import gc
import os

__version__ = "0.4.0"

# In a run's own processes. Collecting as often as Python does would add a fifth to their imports.
if "BAYENV_RUN" in os.environ:
    gc.set_threshold(200_000)
