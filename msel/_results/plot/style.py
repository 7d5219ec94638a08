"""The panels' colours, and users' names as their labels."""

from msel._base.text import plain

BLUE, ORANGE, GREY = "#1f5fa8", "#d95f02", "#777777"
SET_COLOURS = (ORANGE, "#1b9e77", "#7570b3", "#e7298a", "#a6761d")
LONGEST_NAME = 32


def short(name: str) -> str:
    name = plain(name)
    return name if len(name) <= LONGEST_NAME else f"{name[:20]}…{name[-11:]}"


def tick(label: str, block: int) -> str:
    """The label, with the block's number if it is cut short or the font may lack its script."""
    text, letters = short(label), label.replace("…", "")  # a run's label has that mark, as in 3…7
    legible = text == plain(label) and max(plain(letters), default="") < "\u0530"
    return text if legible else f"{text} ({block})"
