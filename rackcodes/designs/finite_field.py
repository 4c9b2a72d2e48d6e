"""Small fields of any prime-power order, as tables. Designs take their coordinates from them."""

from dataclasses import dataclass
from functools import cache

from rackcodes.errors import CodeError, require

MAX_ORDER = 256

Table = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class FiniteField:
    """GF(q) on the numbers 0 to q−1, whose base-p digits are a polynomial's coefficients.

    0 and 1 are the field's own, and for a prime q the arithmetic is that modulo q.
    """

    order: int
    characteristic: int
    add: Table
    """`add[a][b]` is a + b."""
    mul: Table
    """`mul[a][b]` is a·b."""
    neg: tuple[int, ...]
    inv: tuple[int, ...]
    """`inv[a]` is 1/a, and 0 for 0."""

    def sub(self, left: int, right: int) -> int:
        return self.add[left][self.neg[right]]

    def power(self, base: int, exponent: int) -> int:
        """`base` to a power that is not negative, with 0⁰ = 1."""
        result = 1
        for _ in range(exponent):
            result = self.mul[result][base]
        return result

    def dot(self, left: tuple[int, ...], right: tuple[int, ...]) -> int:
        total = 0
        for a, b in zip(left, right, strict=True):
            total = self.add[total][self.mul[a][b]]
        return total


def is_prime_power(order: int) -> bool:
    """Whether `finite_field` has a field of this order."""
    if not 2 <= order <= MAX_ORDER:
        return False
    return pow(_least_factor(order), order, order) == 0


@cache
def finite_field(order: int) -> FiniteField:
    require(order <= MAX_ORDER, f"a field of order {order} is too large; the limit is {MAX_ORDER}")
    require(is_prime_power(order), f"the order must be a prime power, and {order} is not")
    prime = _least_factor(order)
    elements = range(order)
    add = tuple(tuple(_add_digits(a, b, prime) for b in elements) for a in elements)
    powers = _primitive_powers(add, prime)
    log = {element: exponent for exponent, element in enumerate(powers)}
    mul = tuple(
        tuple(powers[(log[a] + log[b]) % (order - 1)] if a and b else 0 for b in elements)
        for a in elements
    )
    neg = tuple(row.index(0) for row in add)
    return FiniteField(order, prime, add, mul, neg, (0, *(row.index(1) for row in mul[1:])))


def _least_factor(number: int) -> int:
    return next(factor for factor in range(2, number + 1) if number % factor == 0)


def _add_digits(left: int, right: int, prime: int) -> int:
    if not left or not right:
        return left + right
    return (left + right) % prime + prime * _add_digits(left // prime, right // prime, prime)


def _primitive_powers(add: Table, prime: int) -> list[int]:
    """1, x, x², … under the first rule "xᵐ = remainder" that reaches every non-zero element."""
    order = len(add)
    for remainder in range(1, order):
        powers = [1]
        for _ in range(order - 1):
            overflow, element = divmod(powers[-1] * prime, order)
            for _ in range(overflow):
                element = add[element][remainder]
            powers.append(element)
        if powers.pop() == 1 and len(set(powers)) == order - 1:
            return powers
    raise CodeError(f"there is no field of order {order}")
