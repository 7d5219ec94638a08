"""What is said of a table's columns: notes, and one error for all that cannot be used."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from msel._base.errors import MselError, argument, command, in_shell, listing
from msel._data.tables.table import Table
from msel._numerics.arrays import Array

MAX_OF_A_KIND = 5  # notes: a wide table could have thousands
MAX_DESCRIBED = 10  # faults of each kind; the others are only named
MAX_NAMED = 200


class Notes:
    """Keeps the first few notes of each kind, and names the other columns in one more."""

    def __init__(self) -> None:
        self._kinds: dict[str, list[tuple[str, str]]] = defaultdict(list)

    def add(self, kind: str, name: str, words: str) -> None:
        """``words`` follow the column's name, and ``kind`` ends the sentence "More columns …"."""
        self._kinds[kind].append((name, f"Column {name!r} {words}"))

    def add_within(self, kind: str, name: str, sentence: str) -> None:
        """A note on some of a column's values."""
        self._kinds[kind].append((name, f"In column {name!r}, {sentence}"))

    def sentences(self) -> list[str]:
        result = []
        for kind, notes in self._kinds.items():
            result += [text for _, text in notes[:MAX_OF_A_KIND]]
            if more := [repr(column) for column, _ in notes[MAX_OF_A_KIND:]]:
                result.append(f"More columns {kind}: {listing(more)}.")
        return result


@dataclass(eq=False)
class Unusable(Exception):
    """Why a column cannot be used, as words that follow its name."""

    reason: str
    may_be_factor: bool = True
    readmitted_as: str | None = None  # "days" for dates, and "numbers" for detection limits


def forcing(table: Table, name: str) -> str:
    """How to say that a column is a factor."""
    if table.source:
        return argument("factor", name)
    return f'A[{table.label(name)!r}].astype("category")'


@dataclass
class Faults:
    """What stands in the way, for one message with a fix that can be pasted.

    Attributes
    ----------
    unusable, missing
        The columns that would have to go, and the rows of those that have missing values.
    infinite
        Whether one of those values is infinite, which is never filled in.
    targets
        Sentences on the responses and weights, for which dropping is no remedy.
    """

    table: Table
    unusable: dict[str, Unusable] = field(default_factory=dict)
    missing: dict[str, Array] = field(default_factory=dict)
    infinite: bool = False
    targets: dict[str, str] = field(default_factory=dict)
    targets_incomplete: bool = False

    def check(self, dropped: Sequence[str], asked_for: Collection[str]) -> None:
        """Raise, if there is a fault. The columns ``asked_for`` are in a formula or are kept."""
        if not (self.unusable or self.missing or self.targets):
            return
        sentences = list(self.targets.values())
        unusable, missing = [*self.unusable], [*self.missing]
        for name in unusable[:MAX_DESCRIBED]:
            sentences.append(f"Column {name!r} {self.unusable[name].reason}.")
        if rest := unusable[MAX_DESCRIBED:]:
            sentences.append(f"Nor can {listing(map(repr, rest), MAX_NAMED)} be used.")
        for name in missing[:MAX_DESCRIBED]:
            sentences.append(f"Column {name!r} has {self.table.tally(name, self.missing[name])}.")
        if rest := missing[MAX_DESCRIBED:]:
            sentences.append(f"Values are missing in {listing(map(repr, rest), MAX_NAMED)} too.")
        raise MselError(" ".join([*sentences, *self._remedies(dropped, asked_for)]))

    def _remedies(self, dropped: Sequence[str], asked_for: Collection[str]) -> list[str]:
        to_drop = [name for name in self.unusable if name not in asked_for]
        fix = []
        if to_drop and not self.table.source:
            fix.append(f"A.drop(columns={[self.table.label(name) for name in to_drop]!r})")
        elif to_drop:  # a flag adds to those that are there, and an argument replaces
            fix.append(argument("drop", to_drop if in_shell() else [*dropped, *to_drop]))
        if self.missing or self.targets_incomplete:
            policy = "fill" if self.missing and not self.infinite else "drop"
            fix.append(argument("missing", policy))
        remedies = []
        if needed := [repr(name) for name in self.unusable if name in asked_for]:
            remedies.append(f"Correct {listing(needed)}, or do not name it as a term or to keep.")
        if names := [name for name, fault in self.unusable.items() if fault.may_be_factor]:
            remedies.append(f"If a column holds categories, use {forcing(self.table, names[0])}.")
        if names := [name for name, fault in self.unusable.items() if fault.readmitted_as]:
            what = self.unusable[names[0]].readmitted_as
            remedies.append(f"To read {names[0]!r} as {what}, use {argument('readmit', names[0])}.")
        if to_drop and not needed:
            remedies.append(f"{command('analyze')} leaves such columns out by itself.")
        if fix:  # last, and with no full stop, so that it can be copied
            joined = " ".join(fix) if in_shell() else ", ".join(fix)
            remedies.append(f"To go on, {'add' if in_shell() else 'pass'}: {joined}")
        return remedies
