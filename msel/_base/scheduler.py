"""Reaching a Dask scheduler."""

from typing import Any

from msel._base.errors import MselError
from msel._base.extras import require


def client_of(address: str, purpose: str, **options: Any) -> Any:
    """A ``distributed.Client``, to be closed by the caller. ``purpose`` is what needs it."""
    distributed = require("distributed", "dask", purpose)
    try:
        return distributed.Client(address, **options)
    except (OSError, ValueError) as error:
        raise MselError(
            f"Cannot reach a Dask scheduler at {address} ({error}); "
            "start one with `dask scheduler`, and give its address as tcp://HOST:PORT."
        ) from error
