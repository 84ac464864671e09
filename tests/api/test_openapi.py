import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import jsonschema_rs
import pytest

from loadtest.servers import Shelfwise, clean_environment
from tests.conformance import check_answers
from tests.conftest import ROOT
from tests.support import laptops, need


def test_schemathesis_finds_no_server_error(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(
        '[parameters]\n"path.shelf" = "default"\n"path.item_id" = "a1"\n'
    )
    with Shelfwise(tmp_path, "--redis-timeout", 10) as server:
        server.http.put("/shelves/default", json=laptops()).raise_for_status()
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{server.url}/openapi.json",
            "--seed",
            "1",
        ]
        checks = [
            "--checks",
            "not_a_server_error,response_schema_conformance",
            "--suppress-health-check",
            "all",
        ]
        bounds = ["--max-examples", "25", "--phases", "coverage,fuzzing", "--exclude-method", "DELETE"]
        result = subprocess.run(
            [*command, *checks, *bounds], cwd=tmp_path, capture_output=True, text=True, timeout=400
        )
        assert result.returncode == 0, result.stdout[-6000:]
        assert not [line for line in server.logged() if line["level"] == "error"]


@pytest.fixture(scope="module")
def description(server):
    return server.http.get("/openapi.json").json()


def test_every_operation_has_a_short_id_a_description_and_a_typed_answer(description):
    operations = [each for path in description["paths"].values() for each in path.values()]
    assert len({each["operationId"] for each in operations}) == len(operations) > 30
    for operation in operations:
        assert re.fullmatch(r"[a-z]+(_[a-z]+){0,2}", operation["operationId"])
        assert operation["description"]
        assert all(parameter["description"] for parameter in operation.get("parameters", ()))
        for status, answer in operation["responses"].items():
            schemas = [content["schema"] for content in answer.get("content", {}).values()]
            assert schemas or status == "204"
            assert all("$ref" in schema or schema == {"type": "string"} for schema in schemas)


def test_every_field_has_a_type_and_a_description_and_declares_no_default(description):
    for model, schema in description["components"]["schemas"].items():
        for name, field in schema["properties"].items():
            assert field.get("description"), (model, name)
            assert field.keys() & {"type", "anyOf", "$ref"}, (model, name)
            assert "default" not in field, (model, name)


def test_the_check_of_every_answer_notices_a_field_that_is_not_described(description):
    def answer(request):
        return httpx.Response(
            200, json=description if "openapi" in request.url.path else {"shelves": [], "new": 1}
        )

    with httpx.Client(transport=httpx.MockTransport(answer), base_url="http://localhost") as http:
        check_answers(http)
        with pytest.raises(jsonschema_rs.ValidationError, match="new"):
            http.get("/shelves")


def run(*command, cwd):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = clean_environment(PATH=path, no_proxy=f"127.0.0.1,{os.environ.get('no_proxy', '')}")
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout


def python_client(folder):
    (folder / "config.json").write_text('{"post_hooks": []}')
    options = "--path openapi.json --config config.json --meta none --output-path generated --fail-on-warning"
    run("openapi-python-client", "generate", *options.split(), cwd=folder)
    return sys.executable, "calls.py"


def typescript_client(folder):
    run(need("npm"), "install", "--ignore-scripts", "--no-audit", "--no-fund", cwd=folder)
    run("node_modules/.bin/openapi-typescript", "openapi.json", "--output", "schema.d.ts", cwd=folder)
    run("node_modules/.bin/tsc", "--strict", "--module", "nodenext", "--skipLibCheck", "calls.ts", cwd=folder)
    return "node", "calls.js"


@pytest.mark.parametrize("generate", [python_client, typescript_client])
def test_a_generated_client_makes_the_readmes_calls_and_patches_one_setting_alone(
    shop, description, tmp_path, generate
):
    folder = shutil.copytree(ROOT / "tests/clients", tmp_path / "client")
    (folder / "openapi.json").write_text(json.dumps(description))
    command = generate(folder)
    given = {
        "max_items": 4,
        "pricing": "posted",
        "paused": True,
        "mode": "ucb",
        "holdout": 0.5,
        "half_life": 5000,
    }
    before = shop.put(given).document()

    printed = run(*command, shop.server.url, shop.name, ROOT / "examples/shopify.csv", cwd=folder)

    items = shop.items()
    assert json.loads(printed) == ["shopify", len(items), 4, 2, 1, items["POT-300"]["price"], "recorded"]
    changed = {name for name, value in shop.document().items() if value != before.get(name)}
    assert changed == {"max_items", "items", "features", "price_features"}  # the upload set the last three
