"""The conformance kit: what a method of each kind must get right. It needs no pytest."""

from msel.testing._run import CHECKS, INVARIANCES, Outcome, check, run_checks

__all__ = ["CHECKS", "INVARIANCES", "Outcome", "check", "run_checks"]
