"""The fault suite's checker accepts what is promised, and nothing else."""

import math

import pytest

from faults.history import Read, Write, violations

WRITES = [
    Write("w", "a", "xx", 0, 1),
    Write("w", "b", "x", 1, 2),
    Write("w", "c", "xxx", 2, 3),
    Write("w", "c", None, 10, 11),
    Write("w", "b", "xxxx", 20),
]


@pytest.mark.parametrize(
    ("client", "kind", "subject", "k", "start", "answer", "fault"),
    [
        ("r", "search", "x", 9, 5, [("c", 3), ("a", 2), ("b", 1)], None),
        ("r", "search", "x", 2, 5, [("c", 3), ("a", 2)], None),
        ("r", "search", "x", 2, 5, [("c", 3), ("b", 1)], "a is missing"),
        ("r", "search", "x", 9, 5, [("c", 3), ("a", 2)], "b is missing"),
        ("r", "search", "x", 2, 5, [("a", 2), ("c", 3)], "out of order"),
        ("r", "search", "x", 1, 5, [("b", 4)], "b has the count 4"),
        ("r", "search", "x", 1, 5, [("z", 9)], "never written"),
        ("r", "search", "x", 1, 11.5, [("c", 3)], None),
        ("w", "search", "x", 1, 11.5, [("c", 3)], "c has the count 3"),
        ("r", "list", "x", 1, 12.5, [("c", 3)], "c has the count 3"),
        ("r", "count", "xx", 9, 5, (3, 2), None),
        ("r", "count", "xx", 9, 5, (2, 2), "2 occurrences"),
        ("r", "get", "c", 9, 30, "xxx", "deleted"),
        ("r", "get", "a", 9, 30, None, "lost"),
        ("r", "export", "", 9, 30, [("a", "xx"), ("b", "x")], None),
        ("r", "export", "", 9, 30, [("a", "xx"), ("b", "xxxx")], None),
        ("r", "export", "", 9, 30, [("b", "x")], "lost"),
        ("r", "export", "", 9, 30, [("a", "xx"), ("b", "x"), ("c", "xxx")], "deleted"),
    ],
)
def test_one_read(client, kind, subject, k, start, answer, fault):
    found = violations(WRITES, [Read(client, kind, subject, k, start, start + 0.1, answer)])
    assert found == [] if fault is None else fault in found[0]


def test_a_partial_answer_may_lack_hits_but_not_have_wrong_ones():
    def partial(answer):
        return violations(WRITES, [Read("r", "search", "x", math.inf, 5, 6, answer, is_complete=False)])

    assert partial([("b", 1)]) == [] and partial([("b", 2)]) != []
