"""Spark is started here, bound to loopback."""

import random
import shutil
import subprocess
import sys
from importlib.util import find_spec

import pytest

from benchmarks.backends import spark_session
from tests.backends.engines import *  # noqa: F403
from tests.backends.engines import check_program
from tests.support import ROOT

pytestmark = [
    pytest.mark.skipif(not (shutil.which("java") and find_spec("pyspark")), reason="it needs Java and pyspark"),
    pytest.mark.filterwarnings("ignore"),
]


@pytest.fixture(scope="module")
def on(tmp_path_factory):
    with spark_session("local[2]", tmp_path_factory.mktemp("spark")) as session:
        session.conf.set("spark.sql.codegen.wholeStage", "false")  # for a few rows, compiling is most of the time
        session.conf.set("spark.sql.codegen.factoryMode", "NO_CODEGEN")
        yield session


@pytest.fixture
def leftovers(on):
    return lambda: on.catalog.listTables() or not on._jsparkSession.sharedState().cacheManager().isEmpty()


@pytest.fixture
def frame_of(on):
    return on.createDataFrame


@pytest.mark.parametrize("seed", range(6))
def test_a_sample_of_the_random_programs(on, seed):
    check_program(on, random.Random(seed), bound_queries=0)


CLUSTER = """
import sys
from alda import rules
from alda.backends import infer
from benchmarks.backends import spark_session
from benchmarks.workloads import RIGHT

with spark_session("local-cluster[2,1,1024]", sys.argv[1]) as spark:
    answer = infer("tc", rules=rules(RIGHT), on=spark, par=spark.range(1, 64).selectExpr("id", "id div 4"))
    print(answer.count(), len(spark.sparkContext._jsc.sc().statusTracker().getExecutorInfos()) - 1)
"""


def test_two_executor_processes(tmp_path):
    command = [sys.executable, "-c", CLUSTER, tmp_path]
    printed = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True, timeout=600).stdout
    assert printed.split()[-2:] == [str(3 + 12 * 2 + 48 * 3), "2"]
