"""Orders of conditions from a balanced Latin square (Williams, 1949), and how they are dealt."""

from collections import Counter
from collections.abc import Iterable, Sequence
from random import Random

Order = tuple[str, ...]


def williams_squares(names: Iterable[str]) -> list[list[Order]]:
    """Build the orders in which each condition takes each place, and follows each other, equally.

    An even number of conditions needs one Latin square. An odd number needs its mirror image too.
    """
    ranked = sorted(names)
    count = len(ranked)
    # The first row is 0, 1, n-1, 2, n-2, and so on.
    first = [(place + 1) // 2 if place % 2 else -(place // 2) for place in range(count)]
    square = [tuple(ranked[(index + row) % count] for index in first) for row in range(count)]
    return [square, [order[::-1] for order in square]] if count % 2 else [square]


def deal(names: Iterable[str], dealt: Iterable[Sequence[str]], random: Random) -> Order:
    """Draw one of the orders that have been `dealt` least often.

    So every order is dealt once in each round, in a random sequence. A square that is begun is
    finished first, which balances the places sooner.
    """
    uses = Counter(map(tuple, dealt))
    ranks = {
        order: (uses[order], -sum(uses[other] for other in square))
        for square in williams_squares(names)
        for order in square
    }
    best = min(ranks.values())
    return random.choice([order for order, rank in ranks.items() if rank == best])


def order_at_visit(first: Sequence[str], earlier_visits: int) -> Order:
    """Move a subject on by one order of the design at each visit, from their `first`.

    Everyone moves alike, so each visit is as balanced across subjects as the first.
    """
    ranked = sorted(first)
    rounds, shift = divmod(earlier_visits, len(ranked))
    order = tuple(ranked[(ranked.index(name) + shift) % len(ranked)] for name in first)
    return order[::-1] if len(ranked) % 2 and rounds % 2 else order
