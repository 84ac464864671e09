import asyncio
import json
import subprocess
import time

import httpx
import pytest
import yaml

from loadtest.servers import Process, RedisServer, Shelfwise, eventually, free_port
from loadtest.traffic import Shoppers, open_store
from tests.conftest import ROOT
from tests.shop import Shop, boutique, sell
from tests.support import need

KEYS = {"SHELFWISE_ADMIN_KEY": "admin", "SHELFWISE_METRICS_KEY": "scrape"}


def promtool(*arguments, text=None):
    result = subprocess.run(
        [need("promtool"), *arguments], input=text, capture_output=True, text=True, timeout=120
    )
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_alerts_fire_when_they_should_and_only_then():
    promtool("test", "rules", ROOT / "tests/system/alerts_test.yml")


def start_prometheus(directory, replicas):
    """Start Prometheus with the shipped configuration, pointed at these replicas."""
    config = yaml.safe_load((ROOT / "deploy/prometheus/prometheus.yml").read_text())
    (job,) = config["scrape_configs"]
    del job["dns_sd_configs"]
    job["static_configs"] = [{"targets": [f"127.0.0.1:{each.port}" for each in replicas]}]
    job["authorization"] = {"credentials": "scrape"}
    config["global"]["scrape_interval"] = "1s"
    config["rule_files"] = [str(ROOT / "deploy/prometheus/alerts.yml")]
    (directory / "prometheus.yml").write_text(yaml.safe_dump(config))
    address = f"127.0.0.1:{free_port()}"
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=series", f"--web.listen-address={address}"]
    return Process(
        [need("prometheus"), *flags], directory / "prometheus.log"
    ), f"http://{address}/api/v1/query"


def measure_prices(shop):
    """Sell until the shop's gain from prices can be told."""
    shop.put(boutique(price_period_seconds=1))

    def has_gain():
        sell(shop, 10)
        return shop.stats()["price_gain"]["estimate"] is not None

    eventually(has_gain, 120)


def test_the_dashboard_over_two_replicas_shows_the_shoppers_own_ledger(tmp_path):
    need("redis-server")
    panels = json.loads((ROOT / "deploy/grafana/dashboards/shelfwise.json").read_text())["panels"]
    with RedisServer(tmp_path / "redis") as redis:
        flags = "--redis-url", redis.url, "--redis-timeout", 10
        with (
            Shelfwise(tmp_path / "a", *flags, environment=KEYS) as one,
            Shelfwise(tmp_path / "b", *flags, "--no-learner", environment=KEYS) as two,
        ):
            prometheus, url = start_prometheus(tmp_path, (one, two))

            def query(expression):
                expression = expression.replace("$shelf", ".+").replace("$__rate_interval", "5m")
                response = httpx.get(url, params={"query": expression}, trust_env=False)
                values = (
                    [float(each["value"][1]) for each in response.json()["data"]["result"]]
                    if response.is_success
                    else []
                )
                return [value for value in values if value == value]

            with prometheus:
                typical_visit = open_store(one, "store", holdout=0.4)
                crowds = [Shoppers(each.port, "store", typical_visit, key="admin") for each in (one, two)]
                for _ in range(2):
                    eventually(lambda: query("sum(up)") == [2], 60)
                    for shoppers in crowds:
                        asyncio.run(shoppers.send(1_000))
                    time.sleep(1.5)
                ledger = float(sum(shoppers.revenue for shoppers in crowds))
                eventually(
                    lambda: query("sum(shelfwise_revenue_total)") == [pytest.approx(2 * ledger, abs=1e-6)]
                )

                assert panels[0]["title"].startswith("Gain from prices")
                assert panels[1]["title"] == "Cumulative revenue"
                for panel in panels[1:3]:
                    assert query(panel["targets"][0]["expr"]) == [pytest.approx(ledger, abs=1e-6)]
                measure_prices(Shop(one, "boutique"))
                for expression in (target["expr"] for panel in panels for target in panel["targets"]):
                    assert eventually(lambda expression=expression: query(expression), 10), expression
            promtool("check", "metrics", text=one.http.get("/metrics").text)
