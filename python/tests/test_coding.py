import doctest
import json
import random

import numpy as np
import pytest

from vers import coding


def polynomial(degree):
    return lambda x: [x[0] ** degree - 3 * x[1], x[0] * x[1] ** (degree - 1)]


def reports_of(function, workers, inputs):
    """Owner 0 gives the odd workers another version."""
    return [coding.work(function, n, [[inputs[0][0] + n % 2, inputs[0][1]], *inputs[1:]]) for n in range(workers)]


def test_the_example_in_the_docstring_holds():
    results = doctest.testmod(coding)
    assert results.attempted > 0 and results.failed == 0


@pytest.mark.parametrize("degree", [1, 2, 3, 7])
def test_a_python_polynomial_decodes_from_the_threshold_on_and_not_below(degree):
    rng = random.Random(degree)
    inputs = [[rng.randrange(coding.MODULUS) for _ in range(2)] for _ in range(3)]
    function, needed = polynomial(degree), coding.threshold(3, degree, beta=1, versions=2)
    assert needed == 2 * degree * 2 + 1

    found = coding.decode(reports_of(function, needed, inputs), 3, degree)
    assert found.values[1:] == [coding.elements(function(row)) for row in inputs[1:]]
    short = coding.decode(reports_of(function, needed - 1, inputs), 3, degree)
    assert short.values == [None] * 3 and "largest group" in short.reasons[1]


def test_a_liar_is_named_and_the_margin_counts_what_is_left():
    reports = [coding.work(lambda x: x[0] * x[0] - 50, n, [[3], [4]]) for n in range(7)]
    reports[2] = reports[2]._replace(result=[1])
    found = coding.decode(reports, owners=2, degree=2, liars=1)
    assert [coding.signed(value) for [value] in found.values] == [-41, -34]
    assert (found.liars, found.floor, found.margins) == ([2], 1, [3, 3])
    assert found.groups == [coding.Group(coding.tag([[3], [4]]), list(range(7)), 5, [2])]


@pytest.mark.parametrize("dtype", [np.int8, np.int64, np.uint64, object])
def test_numpy_arrays_give_what_lists_give(dtype):
    inputs = [[1, 2], [100, 4]]
    array = np.array(inputs, dtype=dtype)
    assert coding.encode(array, np.int64(3)) == coding.encode(array, np.arange(3)) == coding.encode(inputs, 3)
    assert coding.algebraic_tag(array) == coding.algebraic_tag(inputs)
    reports = [coding.work(lambda x: np.array(x, dtype=object) ** 3, n, array) for n in np.arange(4)]
    assert coding.decode(reports, 2, 3).values == [[1, 8], [10**6, 64]]


def test_a_share_is_the_combination_that_the_coefficients_give_and_that_lab_encode_writes(shell):
    inputs = [[5], [coding.MODULUS - 1], [9]]
    weights = coding.coefficients(3, 4)
    shares = coding.encode(inputs, 5)
    assert shares[4] == [sum(w * x for w, [x] in zip(weights, inputs, strict=True)) % coding.MODULUS]

    (shell.folder / "inputs.json").write_text(json.dumps({"inputs": inputs, "workers": 5}))
    written = shell("lab encode inputs.json")["reports"]
    assert [(r["tag"], [int(r["result"][0])]) for r in written] == [(coding.tag(inputs), share) for share in shares]


def test_the_matrices_are_those_of_the_papers_example():
    found = coding.matrices(owners=3, degree=2, beta=2, versions=2)
    characteristic, relations = (np.array(matrix, dtype=object) for matrix in (found.characteristic, found.relations))
    assert (characteristic.shape, found.rank, found.non_effective_permutations) == ((20, 13), 12, 4)
    assert relations.shape == (8, 20) and not (relations @ characteristic % coding.MODULUS).any()


def test_thresholds_are_exact_at_any_size():
    assert coding.threshold(100, 2, beta=90, versions=3, liars=4) == 3**90 * 198 + 9
    assert (coding.converged_threshold(3, 2, 3), coding.group_threshold(3, 2, 3)) == (11, 8)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: coding.encode([[1.5]], 2), TypeError, "float"),
        (lambda: coding.encode(np.ones((2, 2)), 2), TypeError, "float"),
        (lambda: coding.encode([[1], [1, 2]], 2), ValueError, "owner 1 has 2"),
        (lambda: coding.encode([], 2), ValueError, "0 owners"),
        (lambda: coding.decode([(0, "a", [1]), (0, "b", [1])], 1, 1), ValueError, "repeated"),
        (lambda: coding.threshold(2, 0), ValueError, "degree 0"),
        (lambda: coding.matrices(30, 9, 9, 9), ValueError, "too large"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, error, cause):
    with pytest.raises(error, match=cause):
        call()
