import json
import os
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest

from loadtest.servers import RedisServer, Shelfwise, clean_environment, eventually, free_port, learner
from shelfwise.cli.main import main
from tests.conftest import ROOT
from tests.shop import Shop, assert_problem
from tests.support import need

PATIENT = "--redis-timeout", 10  # so that a busy machine does not degrade an answer


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return state.strip()[:1] not in ("", "Z")


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_everything_stops_together_and_is_all_there_after_a_restart(tmp_path, ending):
    with Shelfwise(tmp_path / ("a long name " * 10), *PATIENT) as server:
        shop = Shop(server, "laptops").put()
        for _ in range(20):
            decision = shop.decide()
            shop.report(decision, decision["offers"][0]["item_id"])
        eventually(lambda: shop.model()["observations"] == 20)
        still_open = shop.decide(request_id="r")
        before = (shop.stats(), shop.model())
        pids = [pid for role in ("worker", "learner", "redis") for pid in server.pids(role)]

        server.process.send_signal(ending)
        assert server.process.wait(30) == (0 if ending == signal.SIGINT else -ending)
        if sys.platform == "linux" or ending == signal.SIGINT:
            eventually(lambda: not any(map(is_running, pids)))
        server.launch()
        server.ready()
        assert (shop.stats(), shop.model()) == before
        assert shop.decide(request_id="r") == still_open
        assert shop.report(still_open, None).json()["status"] == "recorded"


def test_the_log_says_when_the_server_is_ready_and_where(server):
    (line,) = eventually(lambda: server.logged("is ready"), 120)
    assert (line["message"], line["url"]) == (f"Shelfwise is ready at {server.url}", server.url)


def test_a_dead_child_is_replaced(tmp_path):
    with Shelfwise(tmp_path, *PATIENT) as server:
        shop = Shop(server, "laptops").put()
        decision = shop.decide()
        for role in ("learner", "redis", "worker"):
            os.kill(server.pids(role)[0], signal.SIGKILL)
        eventually(lambda: shop.report(decision, None).is_success, 90)
        assert eventually(lambda: shop.model()["observations"], 90) == 1


def test_a_second_server_on_the_same_directory_or_port_is_refused(server, tmp_path):
    for flags, cause in (
        (["--data-dir", server.data_dir, "--port", free_port()], "in use by another Shelfwise server"),
        (["--data-dir", tmp_path, "--port", server.port], "cannot listen"),
        (["--data-dir", tmp_path, "--host", "0.0.0.0"], "without keys"),
        (["--workers", "0"], "--workers or SHELFWISE_WORKERS"),
    ):
        command = [sys.executable, "-m", "shelfwise", "serve", *map(str, flags)]
        result = subprocess.run(command, capture_output=True, text=True, timeout=60, cwd=tmp_path)
        assert (result.returncode, cause in result.stderr, "Traceback" in result.stderr) == (1, True, False)
    assert server.http.get("/readyz").is_success


def test_replicas_share_one_redis_and_answer_without_it(tmp_path):
    need("redis-server")
    with (
        RedisServer(tmp_path / "redis") as redis,
        learner(tmp_path, redis.url),
        Shelfwise(tmp_path / "a", "--redis-url", redis.url, "--no-learner", "--redis-timeout", 5) as one,
        Shelfwise(
            tmp_path / "b",
            "--no-learner",
            "--max-in-flight",
            2,
            environment={"SHELFWISE_REDIS_URL": redis.url, "SHELFWISE_REDIS_TIMEOUT": "3"},
        ) as two,
    ):
        first, second = Shop(one, "laptops").put(), Shop(two, "laptops")
        decision = first.decide()
        assert second.report(decision, None).json() == {"status": "recorded", "bin": decision["bin"]}
        eventually(lambda: first.model()["observations"] == 1)
        for item_id in ("a1", "a2", "a3"):
            two.http.patch(f"/shelves/laptops/items/{item_id}", json={"available": False}).raise_for_status()
            assert item_id not in first.shown()

        redis.process.send_signal(signal.SIGSTOP)
        with ThreadPoolExecutor(12) as pool:
            assert {answer.status_code for answer in pool.map(lambda _: second.ask(), range(12))} <= {
                200,
                503,
            }
        redis.kill()
        degraded = first.decide()
        assert (degraded["degraded"], degraded["decision_id"], degraded["offers"][0]["item_id"]) == (
            True,
            None,
            "a4",
        )
        refusal = first.report(decision, None)
        assert_problem(refusal, 503, "Redis")
        assert refusal.headers["retry-after"] == "1"
        assert [one.http.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]
        assert 'shelfwise_degraded_total{shelf="laptops"} 1.0' in one.http.get("/metrics").text

        redis.launch()
        eventually(lambda: not first.decide()["degraded"])
        assert first.report(decision, None).json() == {"status": "duplicate"}


def test_metrics_add_up_over_workers(tmp_path):
    with Shelfwise(tmp_path, "--workers", 2, "--no-learner", "--redis-timeout", 10) as server:
        Shop(server, "default").put()
        with ThreadPoolExecutor(8) as pool:
            list(
                pool.map(lambda _: httpx.post(f"{server.url}/decide", timeout=60, trust_env=False), range(40))
            )
        counted = 'shelfwise_request_duration_seconds_count{route="/decide",status="200"} 40.0'
        eventually(lambda: counted in server.http.get("/metrics").text)
        assert len(server.pids("worker")) == 2


def test_export_and_import_move_a_shelf_between_data_directories(server, name, tmp_path):
    shop = Shop(server, name).put()
    backup = str(tmp_path / "shelves.gz")
    decision = shop.decide()
    assert main(["export", backup, "--shelf", name, "--data-dir", str(server.data_dir)]) == 0
    assert main(["import", backup, "--data-dir", str(tmp_path / "data")]) == 0
    assert main(["export", backup, "--shelf", "nowhere", "--data-dir", str(tmp_path / "data")]) == 1
    assert sorted(path.name for path in Path(tmp_path).iterdir()) == ["data", "shelves.gz"]
    with Shelfwise(tmp_path, *PATIENT) as restored:
        assert Shop(restored, name).report(decision, None).json()["status"] == "recorded"


def test_serve_loads_an_export_once(tmp_path):
    files = "--catalog", ROOT / "examples/shopify.csv", "--orders", ROOT / "examples/orders.csv"
    with Shelfwise(
        tmp_path, *PATIENT, *files, "--price-range", "0.9,1.1", "--column", "Vendor=ignore"
    ) as server:
        shop = Shop(server, "default")
        assert set() < shop.shown().items() <= shop.prices().items()
        cup = next(item for item in shop.document()["items"] if item["id"] == "CUP-2W")
        assert (cup["recent_sales"], cup["features"], shop.items()["CUP-2W"]["max_price"]) == (
            8,
            {"category": "Cups"},
            15.4,
        )
        assert "'Variant Price' -> price" in server.log.read_text()
        shop.patch("/items/CUP-2W", stock=1).raise_for_status()
    with Shelfwise(tmp_path, *PATIENT, *files, "--max-items", 2) as server:
        shop = Shop(server, "default")
        assert (shop.items()["CUP-2W"]["stock"], shop.document()["max_items"]) == (1, 2)
    with Shelfwise(tmp_path, *PATIENT, *files, "--column", "Vendor=category") as server:
        assert "brand" in Shop(server, "default").document()["items"][0]["features"]

    command = [
        "serve",
        "--port",
        "0",
        "--data-dir",
        server.data_dir,
        "--catalog",
        ROOT / "examples/orders.csv",
    ]
    refused = subprocess.run(
        [sys.executable, "-m", "shelfwise", *command], capture_output=True, text=True, timeout=60
    )
    # A SKU is repeated among order lines, so it is not suggested as the id.
    assert refused.returncode == 1
    assert "--column 'Lineitem price=price' --column HEADER=id" in refused.stderr


def test_serve_does_not_replace_a_shelf_in_use_with_another_shops_file_unless_it_is_forced(tmp_path):
    with Shelfwise(tmp_path, *PATIENT, "--catalog", ROOT / "tests/data/faults/woo-whole.csv") as server:
        Shop(server, "default").decide()
    other = "--catalog", ROOT / "examples/shopify.csv"
    command = [
        sys.executable,
        "-m",
        "shelfwise",
        "serve",
        "--port",
        "0",
        "--data-dir",
        server.data_dir,
        *other,
    ]
    refused = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert refused.returncode == 1
    assert re.search("remove 20 of the shelf's 20 items.*add --force", refused.stderr)
    with Shelfwise(tmp_path, *PATIENT, *other, "--force") as server:
        assert "11 items were added, 20 removed" in server.log.read_text()


BROKEN_IMPORT = "import sys\nif 'worker' in sys.orig_argv:\n    sys.modules['prometheus_client'] = None"
BROKEN_KERNELS = """import sys
if "{role}" in sys.orig_argv:
    import shelfwise.{package}.warm_up as module
    module.warm_up = lambda: 1 / 0
"""
CRASH = "import os, sys\nif 'worker' in sys.orig_argv:\n    os.kill(os.getpid(), 4)"


@pytest.mark.parametrize(
    ("command", "sabotage", "cause"),
    [
        ("serve", BROKEN_IMPORT, "the worker could not start: ModuleNotFoundError: .*prometheus_client"),
        (
            "serve",
            BROKEN_KERNELS.format(role="worker", package="api.storefront"),
            "worker .*ZeroDivisionError",
        ),
        ("serve", BROKEN_KERNELS.format(role="learner", package="learning"), "learner .*ZeroDivisionError"),
        ("serve", CRASH, "the worker could not start: Illegal instruction"),
        ("demo", BROKEN_IMPORT, "the worker could not start: ModuleNotFoundError"),
    ],
    ids=["import", "worker's kernels", "learner's kernels", "crash", "demo"],
)
def test_a_child_that_cannot_start_ends_the_service_with_its_error(tmp_path, command, sabotage, cause):
    (tmp_path / "sitecustomize.py").write_text(sabotage)
    result = subprocess.run(
        [sys.executable, "-m", "shelfwise", command, "--port", "0"],
        cwd=tmp_path,
        env=clean_environment(PYTHONPATH=str(tmp_path)),
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert result.returncode == 1
    assert re.match(f"shelfwise: .*{cause}", result.stderr.splitlines()[-1])
    started = [json.loads(line) for line in result.stderr.splitlines() if '"started"' in line]
    assert not any(is_running(line["pid"]) for line in started)


def test_serve_prices_for_the_whole_shop_and_marks_nothing_down_without_costs(tmp_path):
    (tmp_path / "shop.csv").write_text("id,price\na,10\nb,20")
    flags = *PATIENT, "--catalog", tmp_path / "shop.csv", "--price-range", "0.85,1.15"
    with Shelfwise(tmp_path, *flags) as server:
        shop = Shop(server, "default")
        assert (shop.document()["price_scope"], shop.column("min_price")) == ("shop", {"a": 10, "b": 20})
        assert "--set assumed_margin=" in server.log.read_text()
    with Shelfwise(tmp_path, *flags, "--set", "objective=revenue") as server:
        assert Shop(server, "default").column("min_price") == {"a": 8.5, "b": 17}
        assert "ignores what goods cost" in server.log.read_text()
