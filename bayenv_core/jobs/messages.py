"""How a job tells the user something.

A note or a warning is a plain string. The code that finds it returns it, and the job passes it here, to
reach the log and, for a warning, the terminal. The job also saves it in its JSON account, for the report.
"""

import logging
from collections.abc import Iterable

logger = logging.getLogger(__name__)


def log_messages(*, notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> None:
    for note in notes:
        logger.info("%s", note)
    for warning in warnings:
        logger.warning("%s", warning)
