import asyncio
import shutil
from contextlib import closing

import pytest

from shelfwise.cli.main import main
from shelfwise.errors import Damaged
from shelfwise.store.embedded.repair import start_checked
from shelfwise.store.embedded.server import EmbeddedRedis
from tests.store.harness import stored_shelf


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    async def fill(url):
        for name in "abcdef":
            async with stored_shelf(url, name) as shelf:
                await shelf.sell(10)

    with closing(EmbeddedRedis(tmp_path_factory.mktemp("written"))) as redis:
        redis.start()
        asyncio.run(fill(redis.url))
        return redis.directory, redis.totals()


@pytest.fixture
def log(written, tmp_path):
    shutil.copytree(written[0], tmp_path / "data")
    return next(tmp_path.glob("data/appendonlydir/*.incr.aof"))


def totals_on_starting(directory):
    with closing(EmbeddedRedis(directory)) as redis:
        start_checked(redis)
        return redis.totals()


DAMAGE = {
    "cut in half": lambda data: data[: len(data) // 2],
    "cut between two changes": lambda data: data[: data.index(b"*1\r\n$5\r\nMULTI", len(data) // 2)],
    "second half zeroed": lambda data: data[: len(data) // 2].ljust(len(data), b"\0"),
    "emptied": lambda data: b"",
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_loss_stops_the_start_and_is_named_until_it_is_repaired(written, log, damage, capsys):
    directory = log.parents[1]
    damaged = DAMAGE[damage](log.read_bytes())
    log.write_bytes(damaged)
    for _ in range(2):
        with pytest.raises(Damaged, match=f"shelf f, with {written[1]['f']}.*shelfwise repair --data-dir"):
            totals_on_starting(directory)
    assert log.read_bytes() == damaged

    assert main(["repair", "--data-dir", str(directory)]) == 0

    assert "shelf f, with" in capsys.readouterr().out
    assert next(directory.glob(f"damaged-*/appendonlydir/{log.name}")).read_bytes() == damaged
    left = totals_on_starting(directory)
    assert (left.get("a"), "f" in left) == (written[1]["a"] if damaged else None, False)


@pytest.mark.parametrize(
    "tail", [bytes(4_096), b"*1\r\n$5\r\nMULTI\r\n*4\r\n$4\r\nHS"], ids=["zeros", "torn"]
)
def test_an_unfinished_last_write_is_cut_with_a_warning(written, log, tail, caplog):
    damaged = log.read_bytes() + tail
    log.write_bytes(damaged)
    assert totals_on_starting(log.parents[1]) == written[1]
    assert [record.bytes for record in caplog.records if "damaged" in record.message] == [len(tail)]
    assert next(log.parents[1].glob(f"damaged-*/appendonlydir/{log.name}")).read_bytes() == damaged


def test_with_no_record_of_what_was_there_any_damage_is_for_the_operator(written, log):
    (log.parents[1] / "last-seen.json").unlink()
    log.write_bytes(log.read_bytes() + bytes(100))
    with pytest.raises(Damaged, match="last 100 bytes are unreadable"):
        totals_on_starting(log.parents[1])
    assert main(["repair", "--data-dir", str(log.parents[1])]) == 0
    assert totals_on_starting(log.parents[1]) == written[1]


def test_files_that_are_gone_are_missed(log):
    shutil.rmtree(log.parent)
    with pytest.raises(Damaged, match=r"missing.*shelf a, with 10 decisions"):
        totals_on_starting(log.parents[1])
    assert main(["repair", "--data-dir", str(log.parents[1])]) == 0
    assert totals_on_starting(log.parents[1]) == {}


def test_a_damaged_base_file_is_left_alone_with_advice(log, capsys):
    base = next(log.parent.glob("*.base.*"))
    base.write_bytes(damaged := base.read_bytes()[:30])
    assert main(["repair", "--data-dir", str(log.parents[1])]) == 1
    assert "shelfwise import" in capsys.readouterr().err
    assert base.read_bytes() == damaged


def test_a_sound_directory_is_not_touched(log, capsys):
    assert main(["repair", "--data-dir", str(log.parents[1])]) == 0
    assert "Nothing is wrong" in capsys.readouterr().out
    assert not list(log.parents[1].glob("damaged-*"))
