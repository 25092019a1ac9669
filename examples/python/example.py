"""Pays, unlocks and verifies a checkpoint through a gateway, building every signed byte itself.

    pip install -r requirements.txt
    python example.py GATEWAY_URL CHAIN

`cuttlefish testnet status --json` prints both, as `gateway_url` and `chain`.
"""

import argparse
import json
import secrets
import time
import urllib.error
import urllib.request
from typing import Any

import light_client
from encoding import ObjectRef, Reader, address_of, payment, tagged, unlock_request
from nacl.signing import SigningKey


def call(url: str, body: object = None) -> Any:
    data = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(url, data, {"Content-Type": "application/json"})
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
            return json.load(response)
    except urllib.error.HTTPError as error:
        raise SystemExit(f"{url}: {json.load(error)['error']['message']}") from None


def reference(view: Any) -> ObjectRef:
    return ObjectRef(bytes.fromhex(view["id"]), view["version"], bytes.fromhex(view["digest"]))


def witness(key: SigningKey, digest: bytes) -> object:
    return {"signatures": [{"public_key": bytes(key.verify_key).hex(), "signature": key.sign(digest).signature.hex()}]}


def main(api: str, chain: bytes) -> None:
    key, friend = SigningKey.generate(), address_of(bytes(SigningKey.generate().verify_key))
    coin = reference(call(f"{api}/faucet", {"address": address_of(bytes(key.verify_key)).hex()})["coin"])
    epoch = call(f"{api}/committee")["epoch"]

    transaction = payment(chain, coin, friend, amount=250, budget=100, last_epoch=epoch + 2, nonce=secrets.randbits(64))
    digest = tagged("transaction", transaction)
    paid = call(f"{api}/transactions", {"transaction": transaction.hex(), "witness": witness(key, digest)})
    balance = call(f"{api}/accounts/{friend.hex()}/balance")["balance"]
    print(f"payment: {paid['status']} on the {paid['path']} path; the friend has {balance}")

    coin = reference(paid["effects"]["written"][0])
    request = unlock_request(chain, epoch, coin)
    signed = {"request": request.hex(), "witness": witness(key, tagged("unlock-request", request))}
    unlocked = call(f"{api}/unlocks", signed)
    version = call(f"{api}/objects/{coin.id.hex()}")["version"]
    print(f"unlock: {unlocked['outcome']}; the coin went from version {coin.version} to {version}")

    while (inclusion := call(f"{api}/transactions/{digest.hex()}")["inclusion"]) is None:
        time.sleep(0.1)
    committee = light_client.first_committee(chain, bytes.fromhex(call(f"{api}/network")["genesis"]))
    changes = call(f"{api}/committee?epoch={inclusion['epoch']}")["changes"]
    committee = light_client.follow(chain, committee, [bytes.fromhex(change["bcs"]) for change in changes])
    effects = bytes.fromhex(paid["effects"]["bcs"])
    reader = Reader(effects)
    light_client.require((reader.blob(), reader.uleb()) == (digest, 0), "these are not the effects of our success")
    proof, fact = bytes.fromhex(inclusion["bcs"]), tagged("effects", effects)
    checkpoint = light_client.verify_inclusion(proof, light_client.EFFECTS, fact, chain, committee)
    print(f"verified: checkpoint {checkpoint.sequence} holds the payment, and its BLS signature holds")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("gateway_url")
    parser.add_argument("chain", type=bytes.fromhex)
    arguments = parser.parse_args()
    main(f"{arguments.gateway_url.rstrip('/')}/v1", arguments.chain)
