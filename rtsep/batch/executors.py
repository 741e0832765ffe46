"""The executor behind `--jobs` and `--scheduler`."""

from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

from rtsep.batch import cores
from rtsep.errors import InputError
from rtsep.offline import blas


@contextmanager
def executor(jobs: int, scheduler: str | None) -> Iterator[Executor | None]:
    """Threads do, as the kernels hold no GIL. Plugins have processes of their own."""
    if scheduler:
        with _dask(scheduler) as remote:
            yield remote
    elif jobs == 1 or cores.count() == 1:
        yield None
    else:
        jobs = min(jobs, cores.count())
        with (
            blas.one_thread(),  # The jobs fill the cores already.
            ThreadPoolExecutor(jobs) as pool,
        ):
            yield pool


@contextmanager
def _dask(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install rtsep with its extra: pip install ".[dask]"'
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f'no Dask scheduler answers at "{address}". It looks like tcp://HOST:8786.'
        ) from None
    with client:
        yield client.get_executor(pure=False)
