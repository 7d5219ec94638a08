"""Notes on single columns, of which a wide table could have thousands."""

from collections import defaultdict

from msel._base.errors import listing

MAX_OF_A_KIND = 5


class Notes:
    """Keeps the first few notes of each kind, and names the other columns in one more."""

    def __init__(self) -> None:
        self._kinds: dict[str, list[tuple[str, str]]] = defaultdict(list)

    def add(self, kind: str, column: str, text: str) -> None:
        """``kind`` ends the sentence "More columns …"."""
        self._kinds[kind].append((column, text))

    def sentences(self) -> list[str]:
        result = []
        for kind, notes in self._kinds.items():
            result += [text for _, text in notes[:MAX_OF_A_KIND]]
            if more := [repr(column) for column, _ in notes[MAX_OF_A_KIND:]]:
                result.append(f"More columns {kind}: {listing(more)}.")
        return result
