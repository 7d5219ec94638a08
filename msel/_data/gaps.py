"""The former home of `check_policy`."""

from msel._data.missing import check_policy as check_policy
