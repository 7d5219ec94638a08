"""Users' text in a terminal, a plot or a page."""


def plain(text: object) -> str:
    """``text`` on one line, with control and direction characters spelled out, not obeyed."""
    return "".join(
        c if c.isprintable() else c.encode("unicode_escape").decode("ascii") for c in str(text)
    )
