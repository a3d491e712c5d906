"""Select the k smallest of many values, where k is small.

Each function keeps a short sorted list and inserts into it. Most values are too large to enter, and cost only one
comparison. The functions are compiled, so that compiled loops can call them. They differ in how they break ties.
"""

from typing import Any

import numpy as np

from stormdepth.core.kernel.jit import Floats, Indices, Singles, jit

NO_INDEX = -1  # Passing this as `skip` leaves nothing out.


@jit
def smallest_k(values: Floats | Singles, k: int, skip: int) -> tuple[Indices, Floats]:
    """Return the k smallest values in increasing order, with their indices. Of equal values, the earlier comes first.

    Parameters
    ----------
    values : ndarray of shape (n,)
        The values, none of which is NaN.
    k : int
        The number of values to select. If there are fewer, all of them are returned.
    skip : int
        The index of a value to leave out, or NO_INDEX.

    Returns
    -------
    indices : ndarray of int
    smallest : ndarray of float64

    Examples
    --------
    >>> smallest_k(np.array([5.0, 0, 2, 1, 2]), 3, 1)
    (array([3, 2, 4]), array([1., 2., 2.]))
    """
    indices = np.empty(k + 1, np.intp)  # The spare entry receives the value that is pushed out.
    smallest = np.empty(k + 1)
    count = 0
    for index in range(len(values)):
        value = values[index]
        if index != skip and (count < k or value < smallest[count - 1]):
            position = count
            while position and value < smallest[position - 1]:
                indices[position] = indices[position - 1]
                smallest[position] = smallest[position - 1]
                position -= 1
            indices[position] = index
            smallest[position] = value
            count = min(count + 1, k)
    return indices[:count], smallest[:count]


@jit
def offer_value(smallest: Floats, value: float) -> None:
    """Insert a value into a sorted array if it is below the last entry, which then drops out.

    An array of k infinities thus collects the k smallest values that it is offered.

    >>> smallest = np.full(2, np.inf)
    >>> for value in (4.0, 1.0, 9.0, 3.0):
    ...     offer_value(smallest, value)
    >>> smallest
    array([1., 3.])
    """
    position = len(smallest) - 1
    if value < smallest[position]:
        while position and smallest[position - 1] > value:
            smallest[position] = smallest[position - 1]
            position -= 1
        smallest[position] = value


@jit
def offer_item(
    values: Floats, items: Any, count: int, tie_breakers: Any, value: float, item: int, may_append: bool
) -> int:
    """Insert an item into a list that is sorted by value, and return the list's new length.

    Of items with equal values, the item with the lower tie-breaker comes first. The list therefore does not depend on
    the order in which items are offered. If the list is full, its last item drops out.

    Parameters
    ----------
    values, items : ndarray of shape (k,)
        The list, which is changed in place. An item is an index into `tie_breakers`.
    count : int
        The number of entries that are in use.
    tie_breakers : ndarray of int
        The tie-breaker of every possible item.
    value, item
        The new entry.
    may_append : bool
        Whether the new entry may go after all the others. Pass False if the list has ever dropped an item that still
        exists, because that item might belong before the new entry.

    Examples
    --------
    >>> values, items = np.array([1.0, 2, 0]), np.array([0, 1, 0])
    >>> offer_item(values, items, 2, np.array([10, 30, 20]), 2.0, 2, True), items
    (3, array([0, 2, 1]))
    """
    position = count
    while position and (
        value < values[position - 1]
        or (value == values[position - 1] and tie_breakers[item] < tie_breakers[items[position - 1]])
    ):
        if position < len(values):
            values[position] = values[position - 1]
            items[position] = items[position - 1]
        position -= 1
    if position == len(values) or (position == count and not may_append):
        return count
    values[position] = value
    items[position] = item
    return min(count + 1, len(values))
