"""Optional dependencies, and reaching a Dask scheduler through one."""

import importlib
from typing import Any

from msel._base.errors import MselError


class MissingExtra(MselError, ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str, purpose: str) -> Any:
    """Import ``module``, or say which of msel's extras brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        if not (isinstance(error, ModuleNotFoundError) and error.name in (module, package)):
            package += f", which is installed but fails to load ({error})"
        raise MissingExtra(
            f"{purpose} needs {package}; install the extra msel[{extra}] "
            f'(in a clone: pip install ".[{extra}]").'
        ) from error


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
