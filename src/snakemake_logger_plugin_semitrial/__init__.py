"""`snakemake --logger semitrial`: replicates, warnings and causes, in place of a log of the jobs.

snakemake-logger-plugin-rich will not do: it counts jobs, and prints a panel for each one.
Every Snakemake in this environment imports this file, so it loads the rest only when it is chosen.
"""

import logging

from snakemake_interface_logger_plugins.base import LogHandlerBase


class LogHandler(LogHandlerBase):
    has_filter = True
    has_formatter = writes_to_file = needs_rulegraph = False

    @property
    def writes_to_stream(self) -> bool:
        """Snakemake keeps its own log if an option asks for some part of it."""
        asked = self.common_settings
        return not (asked.dryrun or asked.printshellcmds or asked.debug_dag or asked.verbose)

    def __post_init__(self) -> None:
        from snakemake_logger_plugin_semitrial.monitor import Monitor

        self._monitor = Monitor()

    def emit(self, record: logging.LogRecord) -> None:
        if self.writes_to_stream:
            self._monitor.receive(record)

    def close(self) -> None:
        self._monitor.close(self.format)
        super().close()
