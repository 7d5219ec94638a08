"""The built-ins, for studies."""

from msel._plugins.registry import builtins as builtins
