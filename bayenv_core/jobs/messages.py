"""How a job tells the user something.

A note or a warning is a plain string, which the code that finds it returns. The job puts these in its
account: a JSON record of what it did, which the report reads. Saving the account also logs them, and a
warning that is logged reaches the terminal.
"""

import logging
from collections.abc import Iterable, Mapping
from typing import Any

from bayenv_core.files import PathArg, write_json

logger = logging.getLogger(__name__)


def log_messages(notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> None:
    for note in notes:
        logger.info("%s", note)
    for warning in warnings:
        logger.warning("%s", warning)


def write_account(path: PathArg, account: Mapping[str, Any]) -> None:
    """Save a job's account, and log its `notes` and `warnings`."""
    log_messages(account.get("notes", ()), account.get("warnings", ()))
    write_json(path, account)
