"""Coded computing with distributed encoding, after Khooshemehr and Maddah-Ali.

K *owners* each hold an input and want a polynomial function of it. Each of N *workers* combines the K inputs into one,
applies the function to that, and reports the result with a *tag* of the inputs that it was given. Up to `beta` owners
may hand out several `versions` of their input, and up to `liars` workers may lie. `decode` still finds every honest
owner's value from `threshold` reports, and from fewer it gives the right value or none.

All arithmetic is modulo the prime `MODULUS`. A vector is any iterable of integers, such as a list or a NumPy array.

>>> def square(x):
...     return [x[0] * x[0]]
>>> workers = range(threshold(owners=3, degree=2, beta=1, versions=2))
>>> reports = [work(square, n, [[10 + n % 2], [5], [7]]) for n in workers]  # owner 0 hands out 10 and 11
>>> decode(reports, owners=3, degree=2).values[1:]
[[25], [49]]
"""

import json
import operator
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, SupportsIndex, TypeAlias

from . import _native

MODULUS: int = _native.MODULUS
"""The Goldilocks prime, 2^64 - 2^32 + 1."""

Vector: TypeAlias = Iterable[SupportsIndex]


class Report(NamedTuple):
    """What one worker sends back. To make it a lie, use `_replace`."""

    worker: int
    tag: Hashable
    result: list[int]


@dataclass(frozen=True)
class Group:
    """The reports that share a tag.

    Attributes:
        tag: That tag.
        workers: Their workers.
        slack: How many they are beyond the degree of their polynomial. A group with no slack says nothing.
        errors: The workers that are off that polynomial, or None if the group does not decode.
    """

    tag: Hashable
    workers: list[int]
    slack: int
    errors: list[int] | None


@dataclass(frozen=True)
class Decoding:
    """What some reports prove. An owner's value is proven when `floor <= liars < floor + margin`.

    Attributes:
        values: For each owner, the function's value on its input, or None if nothing is proven. The value of an owner
            that handed out several versions means nothing.
        reasons: For each owner, why nothing is proven, or None.
        margins: For each owner, how many liars beyond the floor it would take for its best value to be wrong.
        floor: The fewest liars that explain the reports.
        liars: The workers that certainly lied.
        groups: The tag groups.
    """

    values: list[list[int] | None]
    reasons: list[str | None]
    margins: list[int]
    floor: int
    liars: list[int]
    groups: list[Group]


@dataclass(frozen=True)
class Matrices:
    """The paper's matrices for f(x) = x^d.

    Attributes:
        characteristic: M, with a block of rows for each version vector and a column for each monomial.
        relations: P, a basis of the left null space of M.
        rank: The rank of M.
        non_effective_permutations: How many orders of the blocks of P still give PM = 0.
    """

    characteristic: list[list[int]]
    relations: list[list[int]]
    rank: int
    non_effective_permutations: int


def elements(vector: Vector) -> list[int]:
    """A vector as Python's own integers, from 0 to `MODULUS` - 1. A float is refused, since it may be rounded."""
    return [operator.index(value) % MODULUS for value in vector]


def signed(value: int) -> int:
    """The integer nearest to 0 that a field element stands for, to read a result that may be negative."""
    return (value + MODULUS // 2) % MODULUS - MODULUS // 2


def coefficients(owners: int, worker: int) -> list[int]:
    """The weight of each owner's input in a worker's coded input."""
    return _native.coefficients(owners, worker)


def encode(inputs: Iterable[Vector], workers: SupportsIndex | Iterable[SupportsIndex]) -> list[list[int]]:
    """The coded inputs of the first so many workers, or of those that are listed, from one input for each owner."""
    listed = workers if isinstance(workers, Iterable) else range(workers)
    return _native.encode([elements(row) for row in inputs], [operator.index(worker) for worker in listed])


def tag(inputs: Iterable[Vector]) -> str:
    """A BLAKE3 hash of the inputs, as the chain uses. It holds against a computationally bounded adversary."""
    return _native.hash_tag([elements(row) for row in inputs])


def algebraic_tag(inputs: Iterable[Vector]) -> tuple[int, int]:
    """A tag that holds against an unbounded adversary, if an honest owner's first element is random and secret."""
    return _native.algebraic_tag([elements(row) for row in inputs])


def work(
    function: Callable[[list[int]], Vector | SupportsIndex],
    worker: int,
    inputs: Iterable[Vector],
    tags: Callable[[list[list[int]]], Hashable] = tag,
) -> Report:
    """What an honest worker reports when the owners hand it these inputs.

    `function` gets a list of Python's integers, which never overflow, and returns one integer or several. It must be a
    polynomial: it may add, subtract and multiply, but not compare, divide or round. In NumPy, use `dtype=object`.
    """
    rows = [elements(row) for row in inputs]
    result = function(encode(rows, [worker])[0])
    return Report(operator.index(worker), tags(rows), elements(result if isinstance(result, Iterable) else [result]))


def decode(reports: Iterable[tuple[int, Hashable, Vector]], owners: int, degree: int, liars: int = 0) -> Decoding:
    """Weighs all tag groups together, for a function of this total degree and at most so many lying workers.

    To see what a decoder without tags would do, give every report the same tag.
    """
    numbers: dict[Hashable, int] = {}
    numbered = [(worker, numbers.setdefault(tag, len(numbers)), elements(result)) for worker, tag, result in reports]
    found = json.loads(_native.decode(numbered, (owners, degree, 0, 1, liars)))
    tags = list(numbers)
    found["groups"] = [Group(**{**group, "tag": tags[group["tag"]]}) for group in found["groups"]]
    return Decoding(**found)


def threshold(owners: int, degree: int, beta: int = 0, versions: int = 1, liars: int = 0) -> int:
    """How many reports always decode: v^beta d(K-1) + 1 + 2a. With no liars, this is the paper's threshold."""
    return _native.thresholds((owners, degree, beta, versions, liars))[0]


def converged_threshold(owners: int, degree: int, liars: int = 0) -> int:
    """How many reports always decode once all honest workers hold the same inputs: d(K-1) + 1 + 2a."""
    return _native.thresholds((owners, degree, 0, 1, liars))[1]


def group_threshold(owners: int, degree: int, liars: int = 0) -> int:
    """How many agreeing reports prove a group by itself: d(K-1) + 1 + a."""
    return _native.thresholds((owners, degree, 0, 1, liars))[2]


def matrices(owners: int, degree: int, beta: int, versions: int) -> Matrices:
    """The characteristic and relation matrices, when the first `beta` owners each hand out so many versions."""
    return Matrices(*_native.matrices((owners, degree, beta, versions, 0)))
