"""A name in a query means what its writer meant, or draws a warning."""

import pytest

from alda import AldaWarning, Derived, Facts, infer, rules
from tests.support import module

GRANT = {("ann", "plan"), ("bob", "menu")}
doc = "plan"


def test_a_comprehension_or_lambda_sees_its_function_before_the_module():
    def ask(doc):
        return [
            *[infer("grant(_, =doc)", grant=GRANT) for _ in "."],
            next(infer("grant(_, =doc)", grant=GRANT) for _ in "."),
            *[{infer("grant(_, =doc)", grant=GRANT).pop() for _ in "."} for _ in "."],
            (lambda: infer("grant(_, =doc)", grant=GRANT))(),
        ]

    assert ask("menu") == [{"bob"}] * 4
    assert [infer("grant(_, =doc)", grant=GRANT) for _ in "."] == [{"ann"}]


@pytest.mark.parametrize("query", ["grant(user, _)", "not some(grant(user, 'plan'))", "(user, _) in grant"])
def test_a_variable_named_like_a_parameter(query):
    def may(user):
        return [infer(query, grant=GRANT) for _ in "."]

    if "in" in query.split():  # there it is the parameter's value
        assert not may("eve")[0]
    else:
        with pytest.warns(AldaWarning, match="For its value write `=user`"):
            may("eve")


def test_a_query_that_uses_both_meanings_knows_what_it_does():
    def after(x):
        return infer("edge(=x, x)", edge={(1, 2)})

    assert after(1) == {2}


def test_a_pattern_that_takes_a_global():
    with pytest.warns(AldaWarning, match="`doc` is taken for a value.*`=doc`"):
        assert infer("(u, doc) in grant", grant=GRANT) == {"ann"}
    assert infer("(u, =doc) in grant", grant=GRANT) == {"ann"}
    assert infer("(u, doc) in grant", grant=GRANT, doc="menu") == {"bob"}


def test_leaving_out_an_earlier_keyword():
    class Policy:
        staff, allow, known = Facts(), Derived(), Derived()
        access = rules('allow(u) if staff(u), network("office")\nknown(u) if staff(u)')

    policy = Policy()
    policy.staff.add("ann")
    assert infer("allow", rules=policy.access, network={"office"}) == {"ann"}
    assert infer("known", rules=policy.access) == {"ann"}
    for more in ({}, {"staff": {"bob"}}, {"network": None}):
        with pytest.warns(AldaWarning, match="does not give `network`"):
            assert infer("allow", rules=policy.access, **more)


def test_a_call_that_asks_and_assigns_nothing():
    with pytest.warns(AldaWarning, match="assigns nothing.*`global end`"):
        infer(rules=rules("end(y) if edge(_, y)"), edge={(1, 2)})
    made = module('ends = rules("global end\\nend(y) if edge(_, y)")')
    infer(rules=made.ends, edge={(1, 2)})
    assert made.end == {2}


def test_a_variable_in_camel_case_that_names_a_value():
    with pytest.warns(AldaWarning, match="`Admin` is a variable here.*`=Admin`"):
        made = module("class Admin: ...\nr = rules('boss(u, Admin) if role(u, Admin)')")
    assert infer("boss", rules=made.r, role={(1, 2)}) == {(1, 2)}
    with pytest.warns(AldaWarning, match="`Derived` is a variable here"):
        infer("grant(_, Derived)", grant=GRANT)
    assert len(infer("grant(User, Doc)", grant=GRANT)) == 2


def test_a_variable_in_camel_case_that_names_a_later_attribute():
    class Office:
        bosses = rules("boss(u, Chief) if role(u, Chief)")
        Chief = "chief"

    with pytest.warns(AldaWarning, match="`=self.Chief`"):
        Office()
