from collections import Counter
from itertools import pairwise, permutations
from random import Random

import pytest

from scripts.protocol.counterbalance import deal, order_at_visit


def dealt(names, subjects, seed=0):
    orders, random = [], Random(seed)
    for _ in range(subjects):
        orders.append(deal(names, orders, random))
    return orders


@pytest.mark.parametrize("count", range(2, 8))
@pytest.mark.parametrize("visit", range(9))
def test_a_round_balances_places_and_neighbours_at_every_visit(count, visit):
    names = "abcdefg"[:count]
    each = 1 + count % 2
    orders = [order_at_visit(first, visit) for first in dealt(names, each * count)]
    assert Counter(p for order in orders for p in enumerate(order)) == {
        (place, name): each for place in range(count) for name in names
    }
    neighbours = Counter(pair for order in orders for pair in pairwise(order))
    assert neighbours == dict.fromkeys(permutations(names, 2), each)


@pytest.mark.parametrize("names", ["ab", "abc", "abcd", "abcde"])
def test_places_stay_balanced_at_any_number_of_subjects(names):
    orders = dealt(names, 23)
    for subjects in range(1, 24):
        for place in range(len(names)):
            counts = [sum(order[place] == name for order in orders[:subjects]) for name in names]
            assert max(counts) - min(counts) <= 1


def test_rounds_are_shuffled_and_a_subject_meets_each_condition_first():
    orders = dealt("abcd", 40)
    assert len({tuple(orders[start : start + 4]) for start in range(0, 40, 4)}) > 3
    assert {order_at_visit(orders[0], visit)[0] for visit in range(4)} == set("abcd")
