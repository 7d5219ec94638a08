"""Moved."""

from msel._text import plain as plain
