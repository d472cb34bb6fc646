"""Support for workflow jobs: logging, progress, and tracking whether the run that started them is alive."""
