import gzip
import io
import json
import os
import signal
import subprocess
import sys
import textwrap
from functools import partial
from importlib import metadata
from pathlib import Path

import pytest

from alda.cli.main import main
from tests.support import CLOSURE, ROOT


@pytest.fixture
def alda(tmp_path, monkeypatch, capsys):
    """Writes the files, runs the command among them, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, files=(), stdin=""):
        for name, text in dict(files).items():
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_bytes(text if isinstance(text, bytes) else textwrap.dedent(text).lstrip("\n").encode())
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(textwrap.dedent(stdin).encode())))
        return main(arguments), *capsys.readouterr()

    return run


GRAPH = {"g.alda": CLOSURE, "in/edge.facts": "10\t007\n2\t10\n"}


def test_sorted_results_queries_and_json(alda):
    assert alda("run", "g.alda", "-F", "in", files=GRAPH) == (0, "path(2, 10)\npath(2, '007')\npath(10, '007')\n", "")
    assert alda("run", "-Fin", "g.alda", "-q", "path(x, y), edge(y, _)")[1] == "2\t10\t007\n"
    printed = alda("run", "g.alda", "-F", "in", "--json", "-q", "path(2, _)", "-q", "path(1, 1)")[1]
    assert json.loads(printed) == {"path(2, _)": [10, "007"], "path(1, 1)": False}
    assert alda("run", "g.alda", "-F", "in", "-D", "out") == (0, "", "")
    assert Path("out/path.csv").read_text() == "2\t10\n2\t007\n10\t007\n"


def test_classic_files_and_queries(alda):
    files = {"a.dl": "win(X) :- move(X, Y), not win(Y).\ndone.", "b.dl": "move(a, f('B')). move(c, c)."}
    printed = alda("run", "a.dl", "b.dl", files=files)[1]
    assert sorted(printed.splitlines()) == ["done", 'move(a, f("B"))', "move(c, c)", "unknown(win(c))", "win(a)"]
    assert [alda("run", "a.dl", "b.dl", "-q", q)[1] for q in ("move(a, _)", "?- move(X, f(Y)), done.", "win(c)")] == [
        'f("B")\n',
        "a\tB\n",
        "false\n",
    ]
    assert "takes it for a variable" in alda("run", "a.dl", "b.dl", "-q", "win(x)")[2]
    assert "`move` has no facts" in alda("run", "a.dl")[2]


def test_souffles_files_and_options(alda):
    program = """
        .type P = [n: number, s: symbol]
        .type T = A {} | B {p: P, f: float}
        .decl t(x: T, s: symbol) .input t
        .input t(filename="more.csv", delimiter=",", headers=true, columns="2:0")
        .output t, yes
        .output t(filename="quoted.csv", rfc4180=true, headers=true)
        .output t(filename="t.gz", compress=true, delimiter="|")
        .decl yes() yes(). .output yes(IO=stdout) .printsize t
    """
    files = {"p.dl": program, "t.facts": b'$A\tcaf\xe9 "x"\r\n', "more.csv": "s,x,y\nb,0,$B([1, a b], 0.1)\n"}
    status, printed, _ = alda("run", "p.dl", "-D", ".", files=files)
    assert (status, printed) == (0, f"{'-' * 15}\nyes\n\n{'=' * 15}\n()\n{'=' * 15}\nt\t2\n")
    assert Path("t.csv").read_bytes() == b'$A\tcaf\xe9 "x"\n$B([1, a b], 0.100000001)\tb\n'
    assert gzip.decompress(Path("t.gz").read_bytes()) == Path("t.csv").read_bytes().replace(b"\t", b"|")
    assert Path("quoted.csv").read_bytes().endswith(b'"caf\xe9 ""x"""\n"$B([1, ""a b""], 0.100000001)","b"\n')
    again = program.partition(".input")[0] + '.input t(filename="quoted.csv", rfc4180=true, headers=true) .output t'
    assert alda("run", "q.dl", "-D", "again", files={"q.dl": again})[0] == 0
    assert Path("again/t.csv").read_bytes() == Path("t.csv").read_bytes()


def test_a_souffle_relation_whose_name_ends_in_a_question_mark(alda):
    files = {"p.dl": ".decl ok?(x: number) ok?(1). .output ok?\n.decl ok(x: number) ok(2)."}
    assert alda("run", "p.dl", files=files) == (0, "ok?(1)\n", "")
    assert json.loads(alda("run", "p.dl", "--json")[1]) == {"ok?": [1]}
    assert alda("run", "p.dl", "-D", "out") == (0, "", "")
    assert os.listdir("out") == ["ok?.csv"]
    answers = {query: alda("run", "p.dl", "-q", query)[1] for query in ("ok?", "?- ok?", "ok", "ok(2)?")}
    assert answers == {"ok?": "1\n", "?- ok?": "1\n", "ok": "2\n", "ok(2)?": "true\n"}


INPUT = ".decl e(x: number, y: number) .input e .output e"


@pytest.mark.parametrize(
    ("arguments", "files", "message"),
    [
        ("run no.dl", {}, "no.dl: No such file or directory."),
        ("run g.alda", GRAPH, "`edge` has no facts. Put them in `edge.facts` and pass `-F`."),
        ("run g.alda -F no", GRAPH, "no is not a folder."),
        ("run g.alda -F in -q pat", GRAPH, "Did you mean `path`?"),
        ("run p.dl", {"p.dl": INPUT}, "e.facts is missing"),
        (
            "run p.dl",
            {"p.dl": INPUT, "e.facts": "1\t2\n3,4\n"},
            "e.facts:2: expected 2 columns with tabs between, not 1.",
        ),
        ("run p.dl", {"p.dl": INPUT, "e.facts": "1\t2x\n"}, "e.facts:1: '2x' is not a number."),
        ("run p.dl -D e.facts", {"p.dl": INPUT, "e.facts": ""}, "e.facts: File exists."),
        ("run p.dl", {"p.dl": b"p(caf\xe9)."}, "p.dl:1: this is not UTF-8."),
        ("run p.alda --seconds 0.1", {"p.alda": "n(0)\nn(x + 1) if n(x)"}, "the limit of 0.1 seconds"),
        ("explain p.dl", {"p.dl": "p(X) :- q(Y)."}, "p.dl:1:3: `X` is unsafe"),
    ],
)
def test_errors(alda, arguments, files, message):
    status, printed, errors = alda(*arguments.split(), files=files)
    assert (status, printed) == (1, "") and errors.startswith("error: ") and message in errors


def test_explain(alda):
    printed = alda("explain", "g.alda", files=GRAPH)[1]
    assert "stratum 1 (recursive): path" in printed and "plan: new path(z, y) -> edge(x, z)" in printed


APP = '''
    import re
    from alda import Derived, Facts, if_, rules
    from elsewhere import Point, facts, library

    raise SystemExit("this must not run")
    ADMIN = "admin"
    copying = rules("global a, b\\nb(x) if a(x)")
    b = set()  # wrong

    class Graph:
        edge, node = Facts(), Facts()
        path = Derived[tuple[int, int]]()
        reach = rules("""
            declare(edge(print("nor this"), int))
            l = use(library, edge=edge)
            path(x, y) if l.path(x, y), facts.shape(Point(x, y=y)), re.match(ADMIN, x)
        """)

        @rules
        def more(self):
            self.end(y), if_(path(_, y))

        def change(self, b):
            b.add(1)
            self.edge.add((1, 2))
            self.path.add((1, 2))  # wrong
            self.end = None
            self.end = set()  # wrong
            alias = self.path
            alias |= {(1, 2)}  # wrong

    class Child(Graph):
        extra = rules("self.edge(1, 1)")  # wrong
        admins = rules("p(u) if role(u, ADMIN), role(ADMIN, u)")  # wrong
        unsafe = rules("p(X) :- q(Y).", dialect="datalog")  # wrong
        linked = rules("c = use(copying)")  # wrong

    def work(graph: Child, other):
        graph.path.clear()  # wrong
        other.path.clear()
        made = Graph()
        del made.end  # wrong
        b.discard(1)  # wrong
'''


def test_check_reads_python_without_running_it(alda):
    status, printed, errors = alda("check", "src", files={"src/app.py": APP, "src/g.alda": "declare(p(print(1)))"})
    wrong = [number for number, line in enumerate(APP.splitlines()) if line.endswith("# wrong")]
    assert (status, printed) == (1, "")
    assert [int(line.split(":")[2]) for line in errors.splitlines() if line.startswith("error")] == wrong


def test_check_passes_this_projects_own_examples(alda):
    status, _, errors = alda("check", str(ROOT / "examples"))
    assert (status, errors) == (0, "")


def test_repl(alda):
    session = """
        edge(3, 4)
        ? path(2, _)
        remove edge(2, 10)
        path(2, _)
        far(x) if path(x, _),
            x > 5
        near(X) :- edge(X, _), not far(X).
        near
        path(0, 0)
        path(0, 0)?
        - path(0, 0)
        why path(0, 0)
        why far(10)
        edge(1)
        bad(x) if edge(x)
        remove far(10)
        far
    """
    status, printed, errors = alda("repl", "g.alda", "-F", "in", files=GRAPH, stdin=session)
    assert [line.partition("  #")[0] for line in printed.splitlines()] == [
        *("10", "007", "no rows", "3", "true", "path(0, 0) does not hold", "  edge(0, 0) fails", "  edge(0, z) fails"),
        *("far(10)", "  path(10, '007')", "    edge(10, '007')", "  x > 5, with x=10", "10"),
    ]
    assert (status, errors.count("error: ")) == (1, 3)


@pytest.mark.skipif(os.name != "posix", reason="it needs a pseudo-terminal")
def test_a_long_run_shows_progress_on_a_terminal_and_no_traceback_on_ctrl_c(tmp_path):
    (tmp_path / "p.alda").write_text("counter(0)\ncounter(x + 1) if counter(x)")
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "alda", "run", tmp_path / "p.alda", "--seconds", "120"]
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's background jobs ignore it
    with (
        subprocess.Popen(command, cwd=ROOT, stderr=theirs, preexec_fn=heed) as process,
        open(ours, "rb", buffering=0) as terminal,
    ):
        os.close(theirs)
        seen = b""
        while b"facts of counter" not in seen:
            seen += terminal.read(100)
        process.send_signal(signal.SIGINT)
        while b"interrupted" not in seen:
            seen += terminal.read(100)
        assert process.wait(60) == 130 and b"Traceback" not in seen


def test_classic_facts_in_the_repl_make_queries_classic(alda):
    session = "likes(ann, bob).\nlikes(cy, dan).\n? likes(ann, X)\n? likes(zed, X)\nremove likes(ann, bob)\nlikes(A, B)"
    assert alda("repl", stdin=session) == (0, "bob\nno rows\ncy\tdan\n", "")


def test_the_repl_removes_rules_and_names_things_as_typed(alda):
    session = """
        near(y, x) if edge(x, y)
        near(X, X) :- egde(X, _).
        ? near(10, 2)
        remove near(y,x)  if edge(x,y)
        - path(x, y) if edge(x, z), path(z, y)
        near(10, 2)?
        path(2, _)
        remove near(X, X) :- egde(X, _)
        near(x) if edge(x, _), x > 5
        near
        remove near(x) if edge(x, _)
        ? edge(1)
        rules
    """
    status, printed, errors = alda("repl", "g.alda", "-F", "in", files=GRAPH, stdin=session)
    assert printed.splitlines() == [
        "true",
        "false",
        "10",
        "10",
        "path(x, y) if edge(x, y)",
        "near(x) if edge(x, _), x > 5",
    ]
    assert "`egde` has no facts and no rules, so it is empty. Did you mean `edge`?" in errors
    assert status == 1 and "no such rule" in errors and "`edge` has" in errors and "self." not in errors


def test_the_queries_of_a_classic_file(alda):
    files = {"p.dl": ":- table p/2.\np(a, 1). p(b, 2).\n?- p(X, N), N >= abs(-2).\n?- p(a, _).\n?- tnot(p(a, 1))."}
    assert alda("run", "p.dl", files=files) == (
        0,
        "?- p(X, N), N >= abs(-2).\nb\t2\n?- p(a, _).\ntrue\n?- tnot(p(a, 1)).\nfalse\n",
        "",
    )
    assert alda("run", "p.dl", "-q", "p(X, 1)") == (0, "a\n", "")
    errors = alda("check", "q.dl", files={"q.dl": "parent(a, b). elder(X) :- parnet(X, _), given(X)."})[2]
    assert "Did you mean `parent`?" in errors and errors.count("warning") == 1


def test_the_version(alda, capsys):
    with pytest.raises(SystemExit):
        alda("--version")
    assert capsys.readouterr().out == f"alda {metadata.version('alda')}\n"


def test_named_heads_and_aggregates_in_the_repl(alda):
    session = "edge(1, 2)\nhop(src=x, dst=y) if edge(x, y)\n? hop(dst=y)\n? countof(hop(_, _))\nwhy hop(1, 2)"
    assert alda("repl", stdin=session)[1].startswith("2\n1\nhop(1, 2)")
