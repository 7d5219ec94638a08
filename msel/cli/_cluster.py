"""``--scheduler``: a design that stays on the workers of a Dask cluster."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import click

from msel._base.scheduler import client_of
from msel.cli._render import tell

CONNECT_SECONDS = 10


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Let the scheduler at ``address``, if there is one, compute every Dask array."""
    if address is None:
        yield
        return
    with ExitStack() as stack:
        if not click.get_current_context().meta.get("msel.debug"):
            log = logging.getLogger("distributed")  # it logs tracebacks for what it also raises
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        client = stack.enter_context(client_of(address, "--scheduler", timeout=CONNECT_SECONDS))
        if not client.nthreads():
            tell("Note", f"{address} has no workers yet; waiting for `dask worker {address}`.")
        yield
