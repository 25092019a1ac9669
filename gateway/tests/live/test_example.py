import re
import subprocess
import sys

import light_client
import pytest
from encoding import ObjectRef, address_of, payment, tagged, unlock_request
from nacl.signing import SigningKey
from testnet import DEADLINE, ROOT, cuttlefish, gateway_url


def vectors() -> dict[str, bytes]:
    block = (ROOT / "docs/encoding.md").read_text().split("```vectors\n")[1]
    pairs = re.findall(r"^(\w+) +(\w+(?:\n +\w+)*)", block, re.MULTILINE)
    return {name: bytes.fromhex(digits) for name, digits in pairs}


def test_the_example_runs_on_a_committee_that_has_changed() -> None:
    chain = cuttlefish("testnet", "reweight", "0", "120")["chain"]
    command = [sys.executable, str(ROOT / "examples/python/example.py"), gateway_url(), chain]
    lines = subprocess.check_output(command, text=True, timeout=DEADLINE).splitlines()
    assert lines[:2] == [
        "payment: success on the fast path; the friend has 250",
        f"unlock: released; the coin went from version {(version := int(lines[1].split()[-3]))} to {version + 1}",
    ]
    assert lines[2].startswith("verified: checkpoint ")


def test_the_example_builds_the_manuals_vectors() -> None:
    given = vectors()
    key, coin = SigningKey(given["seed"]), ObjectRef(given["coin_id"], 1, tagged("object", given["coin"]))
    transaction = payment(given["chain"], coin, given["friend"], amount=250, budget=100, last_epoch=2, nonce=7)
    assert address_of(bytes(key.verify_key)) == given["address"]
    assert transaction == given["transaction"]
    assert key.sign(tagged("transaction", transaction)).signature == given["transaction_signature"]
    assert tagged("unlock-request", unlock_request(given["chain"], 0, coin)) == given["unlock_digest"]


def test_the_light_client_refuses_what_was_not_signed() -> None:
    given = vectors()
    chain, inclusion, effects = given["chain"], given["inclusion"], given["effects_digest"]
    committee = light_client.first_committee(chain, given["genesis"])

    def verify(proof: bytes, digest: bytes, members: light_client.Committee) -> int:
        return light_client.verify_inclusion(proof, light_client.EFFECTS, digest, chain, members).sequence

    assert verify(inclusion, effects, committee) == 1
    with pytest.raises(ValueError, match="signature does not hold"):
        verify(inclusion[:8] + b"\x02" + inclusion[9:], effects, committee)
    with pytest.raises(ValueError, match="does not lead"):
        verify(inclusion, given["transaction_digest"], committee)
    with pytest.raises(ValueError, match="no quorum"):
        verify(inclusion, effects, committee * 2)
