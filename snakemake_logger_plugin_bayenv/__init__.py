"""Passes Snakemake's events to `bayenv run`, as lines of JSON. Snakemake finds the plugin by its name."""

import json
from contextlib import suppress
from logging import LogRecord

from snakemake_interface_logger_plugins.base import LogHandlerBase

from bayenv_core import jobs

# The events that are passed on, and the facts of each.
_FACTS = {
    "RULEGRAPH": ["rulegraph"],
    "RUN_INFO": ["stats"],
    "JOB_INFO": ["jobid", "rule_name", "output"],
    "JOB_FINISHED": ["job_id"],
    "JOB_ERROR": ["jobid", "rule_name", "rule_msg", "log"],
    "PROGRESS": ["total"],
}


class LogHandler(LogHandlerBase):
    writes_to_stream = writes_to_file = False
    has_filter = has_formatter = needs_rulegraph = True

    def emit(self, record: LogRecord) -> None:
        event, run = getattr(getattr(record, "event", None), "name", None), jobs.own_run()
        if run and event in _FACTS and not self.common_settings.dryrun:
            facts = {name: getattr(record, name, None) for name in _FACTS[event]}
            with suppress(OSError), (run / jobs.EVENTS).open("a", encoding="utf-8") as file:
                file.write(json.dumps({"event": event, **facts}) + "\n")
