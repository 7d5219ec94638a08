"""The built-in dictionaries."""


def dictionaries() -> list[type]:
    from msel_builtin.dictionaries.runs import Runs
    from msel_builtin.terms.dictionary import Terms

    return [Terms, Runs]
