"""``--scheduler``: a design that stays on the workers of a Dask cluster."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import click

from msel._base.errors import MselError
from msel._base.extras import require
from msel.cli._render import tell

CONNECT_SECONDS = 10


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Let the scheduler at ``address``, if there is one, compute every Dask array."""
    if address is None:
        yield
        return
    distributed = require("distributed", "dask", "--scheduler")
    with ExitStack() as stack:
        if not click.get_current_context().meta.get("msel.debug"):
            log = logging.getLogger("distributed")  # it logs tracebacks for what it also raises
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        try:
            client = stack.enter_context(distributed.Client(address, timeout=CONNECT_SECONDS))
        except (OSError, ValueError) as error:
            raise MselError(
                f"Cannot reach a Dask scheduler at {address} ({error}); "
                "start one with `dask scheduler`, and give its address as tcp://HOST:PORT."
            ) from error
        if not client.nthreads():
            tell("Note", f"{address} has no workers yet; waiting for `dask worker {address}`.")
        yield
