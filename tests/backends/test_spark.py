"""Spark is started here, bound to loopback."""

import random
import shutil
import subprocess
import sys
import time
from datetime import UTC, datetime
from importlib.util import find_spec

import pyarrow
import pytest

from alda import AldaWarning
from alda.backends import infer
from benchmarks.backends import spark_session
from tests.backends.engines import *  # noqa: F403
from tests.backends.engines import check_program, rows
from tests.backends.files import *  # noqa: F403
from tests.backends.files import saved
from tests.backends.values import *  # noqa: F403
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


@pytest.fixture
def elsewhere(on):
    """The session, in a time zone that is not the machine's and whose clocks change."""
    zone = "Europe/Paris" if time.timezone == 5 * 3600 else "America/New_York"
    on.conf.set("spark.sql.session.timeZone", zone)
    yield on
    assert on.conf.get("spark.sql.session.timeZone") == zone
    on.conf.unset("spark.sql.session.timeZone")


def test_datetimes_are_as_written_in_any_zone(elsewhere):
    skipped = {datetime(2024, 3, 10, 2, 30), datetime(2024, 3, 31, 2, 30)}
    q = skipped | {datetime(2024, 3, 10, 3, 30)}
    assert rows(infer("q(t), t in wanted", on=elsewhere, q=q, wanted=skipped)) == skipped


def test_a_timestamp_is_what_collect_gives(elsewhere):
    noon = datetime(2024, 1, 15, 12)
    frame = elsewhere.createDataFrame(pyarrow.table({"t": [noon.astimezone(UTC)]}))
    assert rows(infer("q(t)", on=elsewhere, q=frame)) == rows(frame) == {noon}
    with pytest.warns(AldaWarning, match="not in the session's"):
        assert rows(infer("q(t), r(t), t == noon", on=elsewhere, q=frame, r={noon})) == {noon}


def test_the_hour_that_clocks_repeat_is_two_hours(elsewhere):
    hours = elsewhere.sql("SELECT TIMESTAMP '2024-10-01' + make_dt_interval(0, id) FROM range(1000)")
    assert infer("q(t)", on=elsewhere, q=hours).count() == 1000


def test_a_zone_in_a_file_is_warned_of(on, tmp_path):
    file = saved(tmp_path / "a.parquet", t=[datetime(2024, 1, 1, tzinfo=UTC)])
    with pytest.warns(AldaWarning, match="has a time zone, which Spark drops"):
        infer("q(t)", on=on, q=file)


@pytest.mark.filterwarnings("error::alda.AldaWarning")
def test_what_spark_wrote_is_read_back(on, tmp_path):
    frame = on.sql("SELECT TIMESTAMP '2024-01-15 12:00' AS t, id FROM range(2)")
    frame.write.partitionBy("id").parquet(str(tmp_path / "out"))
    for path in (tmp_path / "out", (tmp_path / "out").as_uri()):
        assert rows(infer("q(t, n), t == noon", on=on, q=path, noon=datetime(2024, 1, 15, 12))) == rows(frame)
