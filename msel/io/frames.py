"""Coding a data frame, under the names that programs and pickles of earlier releases use."""

from msel._data.frames import Coding, Encoded, encode_frame

__all__ = ["Coding", "Encoded", "encode_frame"]
