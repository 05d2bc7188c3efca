"""A real Dask cluster on loopback, whose scheduler and workers come and go as a test says."""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import Future
from pathlib import Path

from distributed import Client, Worker

from tests.support import wait_until

WITHOUT_US = "import sys; sys.modules['harmoney_fast'] = None"
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Farm:
    """The scheduler cannot import harmoney_fast, and no process shares the run's folder."""

    def __init__(self, folder):
        self.folder, self._processes, self._threads = folder, [], []
        card = Path(folder, "scheduler.json")
        self.scheduler = self._start(WITHOUT_US, "scheduler", "--port=0", "--scheduler-file", card)
        wait_until(lambda: card.exists() and card.read_text().endswith("}"), during=self.scheduler)
        self.address = json.loads(card.read_text())["address"]
        self.client = Client(self.address, set_as_default=False)

    def _start(self, prelude, *arguments, path=None):
        code = f"{prelude}\nfrom dask.__main__ import main; main()"
        return subprocess.Popen(
            [sys.executable, "-c", code, *arguments, *LOCAL],
            cwd=self.folder,
            env=os.environ | ({"PYTHONPATH": path} if path else {}),
            stderr=subprocess.DEVNULL,
        )

    def add_process(self, prelude="", path=None, threads=1):
        """Returns the worker's address and its process."""
        before = self.client.nthreads().keys()
        options = [self.address, f"--nthreads={threads}", "--no-nanny"]
        self._processes.append(self._start(prelude, "worker", *options, path=path))
        wait_until(lambda: self.client.nthreads().keys() - before, during=self._processes[-1])
        return (self.client.nthreads().keys() - before).pop(), self._processes[-1]

    def add_thread(self):
        """A worker of one thread inside this process, which is ready at once."""

        async def start():
            local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
            return await Worker(self.address, nthreads=1, local_directory=self.folder, **local)

        self._threads.append(self.client.sync(start))
        return self._threads[-1]

    def dismiss_workers(self):
        while self._processes:
            with self._processes.pop() as process:
                process.kill()
        while self._threads:
            self.client.sync(self._threads.pop().close, executor_wait=False)
        if self.scheduler.poll() is None:
            wait_until(lambda: not self.client.nthreads())

    def __enter__(self):
        return self

    def __exit__(self, *error):
        with self.scheduler:
            self.scheduler.kill()
        self.dismiss_workers()
        self.client.close()


def in_background(function, *arguments):
    """As a daemon, so that a run that hangs fails its test and no more."""
    outcome = Future()

    def work():
        try:
            outcome.set_result(function(*arguments))
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return outcome
