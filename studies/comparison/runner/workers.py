"""Doing many jobs: in this process, on the local cores, or on a Dask cluster."""

from __future__ import annotations

import io
import os
import signal
import sys
import time
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import BrokenExecutor, as_completed
from threading import Thread
from types import FunctionType, ModuleType
from typing import Any, TypeVar

import cloudpickle
import loky

from railmpc.models.errors import InputError
from railmpc.studies.comparison.runner.fingerprint import is_users_own

Result = TypeVar("Result")
Jobs = Mapping[str, Callable[[], Result]]

_FRUITLESS_RESTARTS = 2
_CONNECT_S = 10
_ENVIRONMENT = {
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")},
    "LOKY_MAX_MEMORY_LEAK_SIZE": "4e9",  # by default loky takes a large network's tiers for a leak
}


def local_workers(workers: int | None) -> int:
    """The checked number of processes; by default one for each core that this process may use."""
    if workers is not None and (isinstance(workers, bool) or not isinstance(workers, int) or not 1 <= workers <= 1024):
        raise InputError(f"workers is a number of processes from 1 to 1024, not {workers!r}")
    return workers or loky.cpu_count()


def on_cores(jobs: Jobs[Result], workers: int) -> Generator[tuple[str, Result]]:
    """Each job's key and result, as they finish. If a worker dies, new ones take over what is left.

    loky starts its workers without importing the main script again, and sends them the classes defined there.
    """
    if min(workers, len(jobs)) <= 1:
        yield from ((key, job()) for key, job in jobs.items())
        return
    left, fruitless = dict(jobs), 0
    while left:
        pool = loky.ProcessPoolExecutor(min(workers, len(left)), initializer=_start_worker, env=_ENVIRONMENT)
        try:
            futures = {pool.submit(job): key for key, job in left.items()}
            for future in as_completed(futures):
                result, key, fruitless = future.result(), futures.pop(future), 0
                del left[key]
                yield key, result
        except BrokenExecutor as error:
            fruitless += 1
            if fruitless > _FRUITLESS_RESTARTS:
                raise _workers_die(error) from error
        finally:
            pool.shutdown(kill_workers=True)


def on_cluster(jobs: Jobs[Result], address: str) -> Generator[tuple[str, Result]]:
    """The same on Dask's workers. The user's own code travels with the jobs."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: install it with  pip install 'railmpc[cluster]'") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({error}); give the address that `dask scheduler` prints"
        ) from error
    with client:
        packed = {key: _packed(job) for key, job in jobs.items()}
        futures = {
            client.submit(_unpack_and_do, job, key=f"railmpc-{client.id}-{key}"): key for key, job in packed.items()
        }
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield futures.pop(future), future.result()
        except distributed.KilledWorker as error:
            raise _workers_die(error) from error
        except (distributed.CancelledError, distributed.comm.CommClosedError) as error:
            raise InputError(f"lost the scheduler at {address}; start the study again to go on") from error


class _WithOwnCode(cloudpickle.Pickler):
    """Writes out each class and function from a user's own modules, where pickle would write only its name."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, type | FunctionType | ModuleType):
            name = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__
            if is_users_own(name) and str(getattr(sys.modules.get(name), "__file__", "")).endswith(".py"):
                cloudpickle.register_pickle_by_value(sys.modules[name])
        return super().reducer_override(thing)


def _packed(job: Callable[[], Any]) -> bytes:
    registered, packed = cloudpickle.list_registry_pickle_by_value(), io.BytesIO()
    try:
        _WithOwnCode(packed).dump(job)
        return packed.getvalue()
    except Exception:  # such as for a lock in one of those modules. The workers may have them installed
        pass
    finally:
        for name in cloudpickle.list_registry_pickle_by_value() - registered:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])
    try:
        return cloudpickle.dumps(job)
    except Exception as error:
        raise InputError(
            f"the study cannot be sent to the workers ({error}); open files only as a run starts"
        ) from error


def _unpack_and_do(job: bytes) -> Any:
    try:
        do = cloudpickle.loads(job)
    except ImportError as error:
        raise InputError(f"a worker lacks a module that the study needs ({error}); install it there too") from error
    return do()


def _start_worker() -> None:
    # The terminal sends Ctrl-C to every process, but stopping is the parent's job.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=_leave_when_orphaned, args=(os.getppid(),), daemon=True).start()


def _leave_when_orphaned(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _workers_die(error: BaseException) -> InputError:
    return InputError(
        f"the workers keep dying ({str(error).strip().splitlines()[0]}). The finished runs are saved. "
        "If memory ran out, take fewer workers; to debug a controller, take one"
    )
