"""Reading data files: tables such as CSV, Excel and Parquet, and archives of arrays."""

from msel.io._dataset import Dataset
from msel.io._load import load
from msel.io._load import load_design as load_design

__all__ = ["Dataset", "load"]
