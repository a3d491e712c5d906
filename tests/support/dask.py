"""A real Dask cluster on 127.0.0.1."""

import sys

from . import tiers
from .processes import free_port, until


class Dask:
    def __init__(self, programs):
        tiers.require("services", "Dask")
        self._programs, port, self.workers = programs, free_port(), []
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self._start("scheduler", "--port", port, "--dashboard-address", "127.0.0.1:0")
        until(lambda: "Scheduler at" in self.scheduler.log, lambda: self.scheduler.log)

    def _start(self, *arguments, **more):
        command = sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"
        return self._programs.start(*command, cwd=self._programs.folder, **more)

    def add_worker(self, **more):
        options = "--nthreads", 1, "--no-nanny", "--dashboard-address", "127.0.0.1:0"
        self.workers.append(worker := self._start("worker", self.address, *options, **more))
        until(lambda: "Registered to" in worker.log, lambda: worker.log)
        return worker
