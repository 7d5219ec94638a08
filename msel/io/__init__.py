"""Reading data files: ``.npz``, MATLAB ``.mat``, and CSV or TSV tables."""

from msel.io._dataset import Dataset
from msel.io._load import load
from msel.io._load import load_design as load_design  # for studies; not public

__all__ = ["Dataset", "load"]
