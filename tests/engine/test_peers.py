"""Random programs give the same answers here as in SWI-Prolog's tabling and in clingo."""

import random
import shutil
import subprocess

import pytest

from alda import RuleError, infer, rules

pytestmark = pytest.mark.filterwarnings("ignore::alda.AldaWarning")

ARITIES = {"e": 2, "v": 1, "p": 1, "q": 1, "r": 2}
DERIVED = "pqr"


def random_program(rng, prefix=""):
    """Clauses as (head, positive atoms, negated atoms), and facts, in a notation that all three can read."""

    def atom(name, terms):
        return f"{prefix}{name}({', '.join(rng.choice(terms) for _ in range(ARITIES[name]))})"

    clauses = []
    for head in DERIVED + "".join(rng.choices(DERIVED, k=3)):
        positive = [atom(rng.choice("eeevpqr"), "XYZ") for _ in range(rng.randint(1, 2))]
        bound = [name for name in "XYZ" if name in "".join(positive)] * 3 + ["1"]
        negative = [atom(rng.choice("vpqr"), bound) for _ in range(rng.choice([0, 1, 1, 2]))]
        clauses.append((atom(head, bound), positive, negative))
    return clauses + [(atom(name, "0123"), [], []) for name in "eeeeeevv"]


def render(clauses, arrow, negation, end):
    return "".join(
        head + (arrow + ", ".join(positive + [negation.format(a) for a in negative]) if positive else "") + end
        for head, positive, negative in clauses
    )


def ours(made, name, wrap="{}"):
    found = infer(wrap.format(f"{name}({', '.join('_' * ARITIES[name[-1]])})"), rules=made)
    return {f"{name}({row})" if isinstance(row, int) else f"{name}({row[0]},{row[1]})" for row in found}


@pytest.mark.skipif(not shutil.which("swipl"), reason="SWI-Prolog is not installed")
def test_well_founded_models_agree_with_swi_prolog(tmp_path):
    source, expected = ":- style_check(-singleton), style_check(-discontiguous).\n", set()
    for seed in range(200):
        prefix = f"n{seed}"
        clauses = random_program(random.Random(seed), prefix)
        made = rules(render(clauses, " if ", "not {}", "\n"))
        source += "".join(f":- table {prefix}{name}/{arity}.\n" for name, arity in ARITIES.items())
        source += render(clauses, " :- ", "tnot({})", ".\n")
        for name in DERIVED:
            source += f"ask({prefix}{name}({', '.join('_' * ARITIES[name])})).\n"
            expected |= {f"true {fact}" for fact in ours(made, prefix + name)}
            expected |= {f"unknown {fact}" for fact in ours(made, prefix + name, "unknown({})")}
    # SWI-Prolog can leave a delay on an answer after all that it waited for is settled: the residual program tells.
    source += """
        truth(_, true, true) :- !.
        truth(Goal, Delays, true) :- delays_residual_program(Delays, Residual), memberchk((Goal :- true), Residual), !.
        truth(_, _, unknown).
        main :- forall((ask(G), call_delays(G, Delays), truth(G, Delays, Truth)), format('~w ~w~n', [Truth, G])).
    """
    (tmp_path / "programs.pl").write_text(source)
    command = ["swipl", "-q", "-g", "main", "-t", "halt", str(tmp_path / "programs.pl")]
    printed = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout
    assert set(printed.splitlines()) == expected
    assert sum(fact.startswith("unknown") for fact in expected) > 200


def test_stratified_models_agree_with_clingo():
    clingo = pytest.importorskip("clingo")
    compared = 0
    for seed in range(1500):
        clauses = random_program(random.Random(seed))
        try:
            made = rules(render(clauses, " if ", "not {}", "\n"), stratified=True)
        except RuleError:
            continue
        control = clingo.Control(["0", "--warn=none"])
        control.add(render(clauses, " :- ", "not {}", ".\n"))
        control.ground()
        with control.solve(yield_=True) as models:
            (theirs,) = ({str(fact) for fact in model.symbols(atoms=True) if fact.name in DERIVED} for model in models)
        assert set().union(*(ours(made, name) for name in DERIVED)) == theirs
        compared += 1
    assert compared > 50
