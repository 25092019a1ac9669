"""Holds the gateway to its OpenAPI document."""

import subprocess
import sys
from pathlib import Path
from typing import Any

import schemathesis
from scenery import Scenery
from testnet import DEADLINE, api, eventually, gateway_url


def test_schemathesis_finds_no_server_error_and_no_mismatch() -> None:
    command = [
        *(str(Path(sys.executable).with_name("schemathesis")), "run", f"{gateway_url()}/openapi.json"),
        *("--seed", "1", "--max-examples", "8", "--phases", "coverage,fuzzing", "--generation-database", "none"),
        *("--request-timeout", str(DEADLINE), "--suppress-health-check", "all", "--no-color"),
        # No schema can say which hex is a well-formed transaction, or which account has money.
        *("--checks", "all", "--exclude-checks", "positive_data_acceptance"),
        # Its answer never ends.
        *("--exclude-path", "/v1/stream"),
    ]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    print(ran.stdout)


def test_answers_about_things_that_exist_match_the_document(scenery: Scenery) -> None:
    """Random ids name nothing, so the search above sees mostly errors."""
    schema = schemathesis.openapi.from_url(f"{gateway_url()}/openapi.json")
    checked = set()

    def check(method: str, path: str, body: object = None, **parameters: object) -> Any:
        operation = schema[path][method]
        given: Any = {"body": body, "media_type": "application/json"} if method == "POST" else {}
        case = operation.Case(path_parameters=parameters, **given)
        response = case.call(timeout=DEADLINE)
        assert response.status_code == 200, (path, response.text)
        operation.validate_response(response)
        checked.add((method, path))
        return response.json() if path != "/metrics" else None

    check("POST", "/v1/faucet", {"address": scenery.address})
    built = check("POST", "/v1/transactions/build", {"payer": scenery.address, "payments": [{"amount": "1"}]})
    transaction = built["transaction"]
    check("POST", "/v1/transactions/dry-run", {"transaction": transaction["bcs"]})
    check("POST", "/v1/transactions", {"transaction": transaction["bcs"], "witness": scenery.sign(transaction)})
    request = check("POST", "/v1/unlocks/build", {"payer": scenery.address, "objects": [scenery.note]})
    check("POST", "/v1/unlocks", {"request": request["bcs"], "witness": scenery.sign(request)})
    stuck = check("POST", "/v1/staging/equivocate", {})
    check("GET", "/v1/objects/{id}/locks", id=stuck["object"])
    check("GET", "/v1/transactions/{digest}", digest=stuck["digests"][0])
    check("POST", "/v1/staging/unlock", {})
    check("POST", "/v1/staging/pay", {})
    for each in [scenery.note, scenery.currency, scenery.counter, "00" * 32]:
        for path in ["/v1/objects/{id}", "/v1/objects/{id}/history", "/v1/search/{id}"]:
            check("GET", path, id=each)
    for each in [scenery.creation["digest"], scenery.unlock["receipt"]["no_op"]]:
        check("GET", "/v1/transactions/{digest}", digest=each)
    unlock = f"unlocks/{scenery.unlock['digest']}"
    known = {
        "address": scenery.address,
        "digest": scenery.unlock["digest"],
        "key": scenery.emission["effects"]["events"][0]["key"],
        "sequence": eventually("its checkpoint", lambda: api(unlock)["proof"].get("checkpoint")),
    }
    for path, methods in schema.raw_schema["paths"].items():
        for method in map(str.upper, methods):
            if (method, path) not in checked and path != "/v1/stream":
                check(method, path, None, **{name: value for name, value in known.items() if f"{{{name}}}" in path})
