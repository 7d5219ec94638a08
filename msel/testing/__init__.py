"""The conformance kit: what every generator and criterion must get right. It needs no pytest.

>>> @pytest.mark.parametrize("name", msel.testing.CHECKS)
... def test_conforms(name):
...     msel.testing.check("ric", name)
"""

from msel.testing._run import CHECKS, INVARIANCES, Outcome, check, run_checks

__all__ = ["CHECKS", "INVARIANCES", "Outcome", "check", "run_checks"]
