"""The built-in dictionaries."""


def dictionaries() -> list[type]:
    return []
