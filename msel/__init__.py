"""Model selection in high-dimensional block-sparse linear regression."""

from msel._errors import Caveat, MethodError, MselError, NotApplicable, PluginWarning

__version__ = "0.1.0"
__all__ = ["Caveat", "MethodError", "MselError", "NotApplicable", "PluginWarning"]
