"""Bayenv2's scan for local adaptation. The public Python interface is `bayenv_core.api`."""

__version__ = "0.4.0"
