"""Ctrl-C and SIGTERM: they stop the loop, but never the saving of its log."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    import xarray as xr


class Interrupted(KeyboardInterrupt):
    """A simulation was stopped by the signal numbered `signal`. `log` holds all that was played until then."""

    def __init__(self, log: xr.Dataset, signal: int) -> None:
        super().__init__(log, signal)
        self.log, self.signal = log, signal

    def __str__(self) -> str:
        return f"stopped at {self.log.attrs['played_until_s']} s"


class Interrupts:
    """While open, a signal is noted in `caught`. It raises `KeyboardInterrupt` only until `defer` is called.

    SIGTERM is caught only on request: a worker process with nothing to save should simply end. Handlers that the
    program has set itself stay.
    """

    def __init__(self, sigterm: bool) -> None:
        self.caught = 0
        self._raising = True
        self._defaults: dict[int, Any] = {signal.SIGINT: signal.default_int_handler}
        if sigterm:
            self._defaults[signal.SIGTERM] = signal.SIG_DFL

    def __enter__(self) -> Self:
        main = threading.current_thread() is threading.main_thread()
        self._taken = [
            number for number, default in self._defaults.items() if main and signal.getsignal(number) == default
        ]
        for number in self._taken:
            signal.signal(number, self._catch)
        return self

    def __exit__(self, *_: object) -> None:
        for number in self._taken:
            signal.signal(number, self._defaults[number])

    @contextmanager
    def stopping(self) -> Iterator[None]:
        """Work that a signal ends quietly. After it, signals are only noted."""
        try:
            yield
            self.defer()
        except BaseException as error:
            self.defer()
            if not (self.caught or isinstance(error, KeyboardInterrupt)):
                raise
            self.caught = self.caught or signal.SIGINT

    def check(self) -> None:
        """Raise again if a controller or compiled code swallowed the interrupt, or turned it into another error."""
        if self.caught:
            raise KeyboardInterrupt

    def defer(self) -> None:
        """From now on, only take note."""
        self._raising = False

    def _catch(self, number: int, _: FrameType | None) -> None:
        self.caught = self.caught or number
        if self._raising:
            self._raising = False  # an impatient second Ctrl-C must not cost the log
            raise KeyboardInterrupt
