"""Lazy, incremental maintenance cannot be told from inferring at each write."""

import sys
from collections import Counter

import pytest
from hypothesis import given

from alda.semantics import core, machine
from tests.semantics.comparison import library_output, report
from tests.semantics.generator import cases

# The least number of programs, out of 100, in which each must happen.
OFTEN = {
    "derived facts lost": 90,
    "global rebound": 90,
    "value gained": 90,
    "value lost": 25,
    "write through an alias": 40,
    "write to a shared set": 30,
    "change along a chain": 30,
    "unknown facts read": 5,
    "call on a subclass": 25,
    "loop over several rows": 10,
    "bound query": 45,
    "what if": 25,
    "local base kept": 25,
    "copy dropped": 10,
    "write to a followed set": 20,
    "local derived read": 25,
    "write to a tracked object": 10,
    "stale set": 15,
    "cured by refresh": 10,
    "cured by removal": 5,
    "AldaError": 25,
    "DerivedWriteError": 40,
    "UndefinedError": 40,
    "FactError": 15,
    "EvaluationError": 4,
    "RuleError": 2,
}


@given(cases)
def test_every_read_and_every_error_agrees(case):
    if library_output(case.program) != case.output:
        pytest.fail(report(case.program), pytrace=False)


@pytest.mark.parametrize("situation", OFTEN)
def test_the_programs_reach(corpus, situation):
    assert sum(situation in case.reached for case in corpus) >= OFTEN[situation]


def test_few_statements_are_left_out_and_most_reads_find_facts(corpus):
    total = sum((case.reached for case in corpus), Counter())
    assert total["stuck"] + total["avoided"] < 0.03 * sum(len(case.program.main) for case in corpus)
    assert total["facts read"] > 0.5 * sum(len(case.output) for case in corpus)


def test_plain_runs_use_every_rule_and_print_what_the_generator_saw(corpus, monkeypatch):
    used = set()

    def watched(function):
        return lambda *arguments, **keywords: used.add(function) or function(*arguments, **keywords)

    for home in [home for name, home in sys.modules.items() if name.startswith("alda.semantics.")]:
        for function in core.RULES:
            if getattr(home, function.__name__, None) is function:
                monkeypatch.setattr(home, function.__name__, watched(function))
    for count, case in enumerate(corpus[:25]):
        if count < 5 or used != set(core.RULES):
            assert machine.run(case.program) == case.output
    assert used == set(core.RULES)
