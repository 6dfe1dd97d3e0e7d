"""What a way of routing must do, and the shelf on which its work is kept."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from gridward import InputError
from gridward.solving import Clock, Run
from gridward_plugins.routing.exact import explore
from gridward_plugins.routing.losses import Losses
from gridward_plugins.routing.repairs import Book
from gridward_plugins.routing.restoration import Outage, Restoration, ensure_routes

Case = tuple[frozenset[str], bool]
"""Lost lines, and whether more may be lost beside them."""


class Router(ABC):
    """Fills a Book with routes, in up to three steps. Only the first must be quick; the others mind the clock."""

    @abstractmethod
    def sketch(self, book: Book, seed: int) -> None:
        """Add first routes."""

    def refine(self, book: Book, seed: int, clock: Clock) -> None:
        """Add better routes, and bound those not tried."""
        explore(book, 0, clock)

    def polish(self, book: Book, worth: np.ndarray, seed: int, clock: Clock) -> bool:
        """Seek better routes for one placing of energy, and say whether there are any."""
        return False


class Shelf:
    """A router's books. They depend on no price, so all offers and the points of a sweep share them."""

    def __init__(self, restoration: Restoration, router: Router, run: Run) -> None:
        self.restoration, self._router, self._clock = restoration, router, run.clock
        self.memo = run.memo.setdefault(("routes", router, restoration.seed), {})
        self.obstacle: InputError | None = None
        self._outages: dict[Case, Outage | None] = {}
        self._harmless = np.zeros((1, 1)), np.zeros((0, len(restoration.sites)))

    def outage(self, case: Case) -> Outage | None:
        if case not in self._outages:
            self._outages[case] = self.restoration.outage(*case)
        return self._outages[case]

    def book(self, outage: Outage, crews: int, refined: bool = True) -> Book:
        """The routes for an outage. Once the time is up, they are no longer refined."""
        name, seed = (outage.repairs.identity, min(crews, outage.repairs.size)), self.restoration.seed
        if (book := self.memo.get(name)) is None:
            book = Book(outage.repairs, crews)
            if book.crews:
                self._router.sketch(book, seed)
            ensure_routes(book, self._clock)
            self.memo[name] = book
        if not book.routes:
            self.obstacle = self.restoration.endless(outage, crews)
        elif refined and not book.exact and "refined" not in book.tried and self._clock.remaining_s > 0:
            self._router.refine(book, seed, self._clock)
            if self._clock.remaining_s > 0:
                book.tried.add("refined")
        return book

    def loss(self, case: Case, crews: int, energy: np.ndarray, refined: bool = True, optimistic: bool = False) -> float:
        outage = self.outage(case)
        return self.book(outage, crews, refined).loss(outage.gain @ energy, optimistic) if outage else 0.0

    def losses(
        self, cases: Sequence[Case], crews: int, refined: bool = True, optimistic: bool = False
    ) -> tuple[Losses, bool]:
        """The losses in some cases, and whether they are exact."""
        entries, exact = [], True
        for case in cases:
            if outage := self.outage(case):
                book = self.book(outage, crews, refined)
                exact &= book.exact
            entries.append((book.profiles(optimistic), outage.gain) if outage else self._harmless)
        return Losses(entries, len(self.restoration.sites)), exact

    def polish(self, case: Case, crews: int, energy: np.ndarray) -> bool:
        """Let the router work for one placing of energy, once."""
        if not (outage := self.outage(case)):
            return False
        book, worth = self.book(outage, crews), outage.gain @ energy
        if book.exact or worth.tobytes() in book.tried or self._clock.remaining_s <= 0:
            return False
        book.tried.add(worth.tobytes())
        return self._router.polish(book, worth, self.restoration.seed, self._clock)
