"""Two selections that must be the same but for rounding."""

import numpy as np


def assert_same(found, expected, notes=True):
    assert (found.blocks, found.index) == (expected.blocks, expected.index)
    ours, theirs = found.path.candidates, expected.path.candidates
    assert [(c.blocks, c.rank, c.exact) for c in ours] == [
        (c.blocks, c.rank, c.exact) for c in theirs
    ]
    np.testing.assert_allclose([c.rss for c in ours], [c.rss for c in theirs], rtol=1e-6)
    for name in ("coef", "intercept", "residuals"):
        a, b = getattr(found, name), getattr(expected, name)
        assert (np.shape(a), np.iscomplexobj(a)) == (np.shape(b), np.iscomplexobj(b)), name
        unit = abs(b if name == "coef" else expected.problem.data.Y).max()
        np.testing.assert_allclose(a, b, rtol=1e-6, atol=1e-8 * unit, err_msg=name)
    scores = (np.array(s.scores, float) for s in (found, expected))
    np.testing.assert_allclose(*scores, rtol=1e-5, atol=1e-6)
    assert found.warnings == expected.warnings
    assert found.noise.name == expected.noise.name
    assert not notes or found.notes == expected.notes
