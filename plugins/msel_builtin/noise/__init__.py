"""Noise models: one a file, with what they share."""


def models() -> list[type]:
    """The built-in noise models, which are imported only when one is asked for."""
    from msel_builtin.noise.ar import Ar
    from msel_builtin.noise.auto import Auto
    from msel_builtin.noise.background import Background
    from msel_builtin.noise.robust import Robust
    from msel_builtin.noise.spread import Spread
    from msel_builtin.noise.white import White

    return [White, Auto, Ar, Robust, Spread, Background]
