"""Checks a gateway's proofs with an independent BLS library. It trusts the chain id and nothing else."""

from dataclasses import dataclass

from encoding import Reader, blob, tagged, u64, uleb
from eth_typing import BLSPubkey, BLSSignature
from py_ecc.bls.ciphersuites import G2ProofOfPossession

# Each member's BLS key and stake.
Committee = list[tuple[BLSPubkey, int]]

EFFECTS, EVENT, RECEIPT = range(3)


@dataclass(frozen=True)
class Checkpoint:
    epoch: int
    sequence: int
    root: bytes
    next_committee: Committee | None


def require(condition: bool, failure: str) -> None:
    if not condition:
        raise ValueError(failure)


def read_committee(reader: Reader) -> Committee:
    members = []
    for _ in range(reader.uleb()):
        _key, bls_key, _possession = reader.blob(), reader.blob(), reader.blob()
        stake, _address = reader.integer(8), reader.blob()
        members.append((BLSPubkey(bls_key), stake))
    return members


def first_committee(chain: bytes, genesis: bytes) -> Committee:
    require(tagged("genesis", genesis) == chain, "this is another chain's genesis")
    reader = Reader(genesis)
    reader.take(4 + 8 + 1 + 8 + 8)  # The format, the time, the scheme and two durations.
    reader.blob()  # Who governs.
    return read_committee(reader)


def verify_checkpoint(reader: Reader, chain: bytes, committee: Committee) -> Checkpoint:
    """Reads a CertifiedCheckpoint."""
    start = reader.offset
    epoch, sequence, _previous = reader.integer(8), reader.integer(8), reader.blob()
    _timestamp, root, _transactions = reader.integer(8), reader.blob(), reader.integer(8)
    _state = reader.blob(), reader.take(4 * 8)
    next_committee = read_committee(reader) if reader.uleb() else None
    digest = tagged("checkpoint", reader.data[start : reader.offset])

    bitmap = int.from_bytes(reader.blob(), "little")
    require(reader.uleb() == 1, "a checkpoint's signature must be BLS")
    signature = BLSSignature(reader.blob())
    signers = [member for index, member in enumerate(committee) if bitmap >> index & 1]
    require(3 * sum(stake for _, stake in signers) > 2 * sum(stake for _, stake in committee), "no quorum signed")
    message = tagged("checkpoint-signature", chain + u64(epoch) + digest)
    holds = G2ProofOfPossession.FastAggregateVerify([key for key, _ in signers], message, signature)
    require(holds, "the aggregate signature does not hold")
    return Checkpoint(epoch, sequence, root, next_committee)


def follow(chain: bytes, committee: Committee, changes: list[bytes]) -> Committee:
    """From the first committee through each change, which the committee before has signed."""
    since = 0
    for change in changes:
        end = verify_checkpoint(Reader(change), chain, committee)
        if end.next_committee is None or end.epoch < since:
            raise ValueError("a change ends no epoch, or is out of order")
        committee, since = end.next_committee, end.epoch + 1
    return committee


def verify_inclusion(inclusion: bytes, kind: int, digest: bytes, chain: bytes, committee: Committee) -> Checkpoint:
    """Checks that a certified checkpoint holds the effects, the event or the receipt with this digest."""
    reader = Reader(inclusion)
    checkpoint = verify_checkpoint(reader, chain, committee)
    node = tagged("leaf", tagged("fact", uleb(kind) + blob(digest)))
    sides, siblings = reader.integer(4), reader.blob()
    for step in range(len(siblings) // 32):
        sibling = siblings[32 * step : 32 * (step + 1)]
        node = tagged("node", sibling + node if sides >> step & 1 else node + sibling)
    require(node == checkpoint.root, "the path does not lead to the checkpoint's root")
    return checkpoint
