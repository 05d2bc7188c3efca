"""Work in the background, of which only the newest matters."""

import threading
import time
from collections.abc import Callable

Job = Callable[[threading.Event], None]  # the event asks it to stop

# A job is left to finish for this long, or a dragged slider would never give a picture.
_PATIENCE = 0.4  # seconds


class BackgroundWorker:
    """One job runs and one waits. A newer job takes the place of the one that waits."""

    def __init__(self, quiet: float = 0.0, patience: float = _PATIENCE) -> None:
        """A job starts once nothing has been asked for `quiet` seconds."""
        self._quiet, self._patience = quiet, patience
        self._lock = threading.Lock()
        self._waiting: Job | None = None
        self._asked = self._begun = 0.0
        self._cancel = threading.Event()
        self._is_working = self._has_timer = False

    def ask(self, job: Job | None) -> None:
        """None only drops the job that waits."""
        with self._lock:
            self._waiting, self._asked = job, time.monotonic()
            if job and not self._is_working:
                self._is_working = True
                threading.Thread(target=self._work, name="explorer", daemon=True).start()
            elif job and not self._has_timer:
                self._has_timer = True
                left = max(0.0, self._begun + self._patience - self._asked)
                timer = threading.Timer(left, self._cancel.set)
                timer.daemon = True
                timer.start()

    def stop(self) -> None:
        self.ask(None)
        self._cancel.set()

    def _next(self) -> Job | None:
        while (left := self._asked + self._quiet - time.monotonic()) > 0:
            time.sleep(left)
        with self._lock:
            job, self._waiting = self._waiting, None
            self._is_working, self._has_timer = job is not None, False
            self._begun, self._cancel = time.monotonic(), threading.Event()
            return job

    def _work(self) -> None:
        while job := self._next():
            job(self._cancel)
