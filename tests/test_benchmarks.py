"""The benchmarks run, and their engines agree, at a small size. Nothing here looks at a time."""

import shutil
import subprocess
import sys
from random import Random

import pytest

from benchmarks import access, objects, scaling
from benchmarks.engines import ENGINES
from benchmarks.jobs import JOBS, Job, Trial
from benchmarks.workloads import WORKLOADS
from tests.support import ROOT

for peer in ("casbin", "clingo", "duckdb", "pyarrow"):
    pytest.importorskip(peer)


@pytest.mark.parametrize(("name", "peer"), [(name, peer) for name in WORKLOADS for peer in WORKLOADS[name].peers])
def test_engines_agree(name, peer):
    if peer == "souffle" and not shutil.which(peer):
        pytest.skip("Soufflé is not installed")
    workload = WORKLOADS[name]
    facts = workload.facts(Random(1), 0.06)
    answer = ENGINES["alda"]()(workload, facts)
    assert answer and answer == ENGINES[peer]()(workload, facts)


def test_the_report(tmp_path):
    parts = ["tc_tree", "updates", "rbac", "overheads", "narrow", "files", "orders", "memory", "growth"]
    command = [
        sys.executable,
        "-m",
        "benchmarks",
        "--scale=0.01",
        "--repeats=1",
        f"--chart={tmp_path / 'chart.svg'}",
        *parts,
    ]
    printed = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True, timeout=600).stdout
    assert printed.count("\n| --- |") == 4 and "| tc_tree |" in printed
    assert "tc_tree, DuckDB" in (tmp_path / "chart.svg").read_text(encoding="utf-8")


def test_the_costs_of_objects():
    rows = list(objects.costs(0.01))
    assert len(rows) == 9 and all(len(row) == 4 for row in rows)


def test_the_reports_of_access_stores_and_scaling():
    command = [sys.executable, "-m", "benchmarks", "--scale=0.002", "access", "store", "scaling"]
    printed = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True, timeout=600).stdout
    assert all(f"| {job.name} | {job.need} |" in printed for job in JOBS)
    assert "| catching up with one row, among 200 |" in printed
    assert "| a check through a new `given` view |" in printed and "| peak memory |" in printed


def test_a_wrong_answer_stops_scaling():
    with pytest.raises(AssertionError, match="off by one: the answer is wrong"):
        scaling.growth(Job("off by one", "flat", 10, lambda n: Trial(lambda: n, n + 1)), 0.01)


@pytest.mark.parametrize("answer", [False, True])
def test_the_checks_of_access_are_compared_and_go_both_ways(monkeypatch, answer):
    monkeypatch.setattr(access.Walk, "allows", lambda self, pair: answer)
    with pytest.raises(AssertionError, match="the answers differ"):
        list(access.costs(0.01))
