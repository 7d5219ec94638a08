"""What one figure of a report shows."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from msel._base.errors import MselError
from msel.study._values import among, known_keys

CHOICES = {"log": ("none", "x", "y", "xy"), "intervals": ("bars", "bands", "none")}


@dataclass(frozen=True)
class View:
    """The arguments of `Results.figures`. An empty one is left to the report."""

    metric: str = ""
    x: str = ""
    y: str = ""
    log: str | None = None
    intervals: str = "bars"
    versus: str = ""

    @classmethod
    def of(cls, given: Any) -> "View":
        if not isinstance(given, Mapping):
            raise MselError(f'A figure is a table such as {{ metric = "fdr" }}, not {given!r}.')
        known_keys(given, [field.name for field in fields(cls)], "the figure")
        return cls(**{key: value for key, value in given.items() if value is not None})

    def check(
        self, keys: list[str], metrics: list[str], listed: list[str], methods: list[str]
    ) -> None:
        """Refuse what the study lacks. Only pcms and the ``listed`` metrics have differences."""
        if self.metric != "":
            among(self.metric, metrics, f"There is no figure of {self.metric!r}")
        for key in self.x, self.y:
            if key != "":
                among(key, keys, f"The scenarios have no key {key!r}")
        if self.y and self.x in ("", self.y):
            raise MselError("A heat map needs two keys; give x and y, and make them differ.")
        if self.versus != "":
            among(self.versus, methods, f"versus is {self.versus!r}, which is no method's label")
            if len(methods) < 2:
                raise MselError(f"There is no other method to set against {self.versus}; add one.")
            if self.metric not in ("", "pcms", *listed):
                raise MselError(f"{self.metric} has no paired differences; add it to metrics.")
        for key, choices in CHOICES.items():
            if (value := getattr(self, key)) is not None and value not in choices:
                raise MselError(f"{key} must be one of {str(choices)[1:-1]}, not {value!r}.")
