"""Finding the support and the parts of the noise together, by greedy steps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import msel
from msel_builtin.noise._account import Account, Part, condensed, plainly

# It offers a part for the account, in place of the one of its kind that the account may have.
Proposer: TypeAlias = Callable[[Account], Part | None]

ROUNDS = 4  # of greedy search from one start
SWEEPS = 4  # of refitting each part, given the others
SETTLED = 1.0  # a sweep that lowers the cost by less is the last
LEAST_SPARE = 8  # degrees of freedom, below which residuals say nothing about their law
# From these, rows × columns² and rows a column, the parts are fitted to a `condensed` fit.
SLIM_WORK, SLIM_ROWS = 2e8, 100
SEARCHED = 8.0  # against each block of the second look: enough of them can mimic hidden factors
COSTLY = ("background",)  # tried only when no other part helps


@dataclass(frozen=True)
class Explainer:
    """A part is taken if it lowers the cost by more than ``margin``.

    Before any is believed, ``second_look(problem, size)`` may name a better support under white
    noise than the greedy one of that size.
    """

    proposers: Mapping[str, Proposer]
    margin: float = 0.0
    second_look: Callable[[msel.Problem, int], tuple[int, ...]] | None = None

    def search(self, problem: msel.Problem, residuals: msel.Residuals) -> Account:
        """The best account of the core's support, or in the first round of any support.

        A greedy search under white noise spends blocks on hiding the structure, and in the empty
        model's residuals a sparse signal looks like outliers. So it starts from both.
        """
        given = Account(problem, plainly(residuals), {})
        if residuals.blocks or "searched" in residuals.memo:
            return self.explain(given)
        residuals.memo["searched"] = True
        white = given.on(blocks) if (blocks := msel.scout(problem)) else given
        if not white.freedom or len(blocks) == problem.n_blocks:
            return self.explain(white)
        seen: dict[tuple[int, ...], Account] = {}
        for start in (given, white):
            self._descend(start, seen)
        found = [account for account in seen.values() if account.parts]
        if not found:
            return white
        freedom = max(account.freedom for account in (white, *found))
        best = min([white, *seen.values()], key=lambda account: self._cost(account, freedom))
        if self.second_look is None or not best.parts:
            return best
        rival = given.on(self.second_look(problem, len(blocks)))
        freedom, handicap = max(freedom, rival.freedom), SEARCHED * len(rival.residuals.blocks)
        return rival if self._cost(rival, freedom) + handicap < self._cost(best, freedom) else best

    def _descend(self, account: Account, seen: dict[tuple[int, ...], Account]) -> None:
        for _ in range(ROUNDS):
            if account.residuals.blocks in seen:
                return
            seen[account.residuals.blocks] = account = self.explain(account)
            if not account.parts:
                return
            blocks = msel.scout(account.problem.under(msel.Noise(account.whitening)))
            if blocks in seen:
                return
            account = account.on(blocks)

    def _cost(self, account: Account, freedom: float) -> float:
        return account.cost(freedom) + self.margin * len(account.parts)

    def _saving(self, old: Account, new: Account) -> float:
        if new.spare < LEAST_SPARE:
            return -float("inf")
        freedom = max(old.freedom, new.freedom)
        return self._cost(old, freedom) - self._cost(new, freedom)

    def explain(self, account: Account) -> Account:
        """The best parts for the account's support, starting from those that it has."""
        full = account.residuals
        n, d = full.basis.shape
        if n * d * d < SLIM_WORK or n < SLIM_ROWS * d:
            return self._explain(account)
        slim = Account(account.problem, condensed(account), account.parts)
        return Account(account.problem, full, self._explain(slim).parts)

    def _explain(self, account: Account) -> Account:
        account = self._polish(account)
        tried = set(account.parts)
        while account.freedom and account.spare >= LEAST_SPARE:
            if not (offers := self._offers(account, tried)):
                break
            name = max(offers, key=lambda name: offers[name].gain)
            tried.add(name)
            if self._saving(account, new := account.amended(name, offers[name])) > 0:
                account = self._polish(new)
        return account

    def _offers(self, account: Account, tried: set[str]) -> dict[str, Part]:
        offers: dict[str, Part] = {}
        for name, propose in self.proposers.items():
            if name in tried or (name in COSTLY and offers):
                continue
            if (part := propose(account)) and part.gain > self.margin:
                offers[name] = part
        return offers

    def _polish(self, account: Account) -> Account:
        """Refit each part given the others, and drop one that no longer pays."""
        for _ in range(SWEEPS):
            saved = 0.0
            for name in list(account.parts):
                if not (account.freedom and (part := self.proposers[name](account))):
                    continue
                if (saving := self._saving(account, new := account.amended(name, part))) > 0:
                    account, saved = new, saved + saving
            if saved < SETTLED:
                break
        for name in list(account.parts):
            if name not in account.parts:  # it went with another
                continue
            if self._saving(account, fewer := account.amended(name, None)) > 0:
                account = fewer
        return account
