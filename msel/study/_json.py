"""JSON as the store keeps it."""

import json
import re
from typing import Any


def dumps(value: Any, **layout: Any) -> str:
    """Standard JSON, in which infinity is 1e999: every parser reads that back as infinity."""
    text = json.dumps(value, **layout)
    if "Infinity" not in text:
        return text
    return re.sub(r'("(?:\\.|[^"\\])*")|Infinity', lambda found: found[1] or "1e999", text)


def key_of(content: dict[str, Any]) -> str:
    """The one spelling of ``content``: keys sorted, and no spaces."""
    return dumps(content, sort_keys=True, separators=(",", ":"))
