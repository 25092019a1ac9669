//! Each known bug, planted in the real code, must be caught by the search.

use cuttlefish_consensus::planted as consensus;
use cuttlefish_protocol::planted::{Fault, plant};
use cuttlefish_simulator::{Invariant, Invariant::*, Options, simulate};

/// Any change to the cores changes every run, so the search goes on when a recorded seed has stopped biting.
const SEARCH: usize = 600;
/// Seeds this far apart lean the same way.
const THEMES: usize = 4;
/// Seeds this far apart are sieges, if one is. They take longer, so fewer are tried.
const SIEGES: usize = 64;
const SEARCH_OF_SIEGES: usize = 40;

/// `plant` switches the bug on or off. A seed counts only if it is clean without the bug.
fn assert_caught(plant: impl Fn(bool), first: u64, by: &[Invariant]) {
    assert_caught_among(plant, (first..).step_by(THEMES), by);
}

/// Searches only the seeds of one ordeal.
fn assert_caught_in_ordeal(plant: impl Fn(bool), first: u64, by: &[Invariant]) {
    assert_caught_among(plant, (first..).step_by(32), by);
}

fn assert_caught_in_a_siege(plant: impl Fn(bool), first: u64, by: &[Invariant]) {
    assert_caught_among(plant, (first..).step_by(SIEGES).take(SEARCH_OF_SIEGES), by);
}

fn assert_caught_among(plant: impl Fn(bool), seeds: impl Iterator<Item = u64>, by: &[Invariant]) {
    let violation = |seed, planted| {
        plant(planted);
        simulate(seed, Options::default(), None).violation
    };
    let bites = |seed: &u64| violation(*seed, true).is_some_and(|violation| by.contains(&violation.invariant));
    let seed = seeds.take(SEARCH).find(bites).expect("no seed catches this bug");
    println!("caught by seed {seed}");
    assert_eq!(violation(seed, false), None, "seed {seed} fails without the bug");
}

fn in_ledger(fault: Fault) -> impl Fn(bool) {
    move |planted| plant(planted.then_some(fault))
}

fn in_consensus(fault: consensus::Fault) -> impl Fn(bool) {
    move |planted| consensus::plant(planted.then_some(fault))
}

#[test]
fn flagging_only_when_no_certificate_is_listed() {
    assert_caught(in_ledger(Fault::FlagOnlyIfNoCertificate), 953, &[NoEquivocation, Finality]);
}

#[test]
fn ignoring_flags() {
    assert_caught(in_ledger(Fault::IgnoreFlag), 6, &[NoEquivocation, Finality]);
}

#[test]
fn accepting_an_unlock_stripped_of_its_certificates() {
    assert_caught(in_ledger(Fault::StripCertificates), 26, &[Finality]);
}

#[test]
fn refs_without_a_digest() {
    assert_caught(in_ledger(Fault::NoRefDigest), 82, &[CleanUndo]);
}

#[test]
fn a_replacement_outside_the_keys() {
    assert_caught(in_ledger(Fault::ReplacementOutside), 150, &[Finality]);
}

#[test]
fn running_a_carried_certificate_on_one_live_key() {
    assert_caught(in_ledger(Fault::CheckOneKey), 134, &[SpentOnce]);
}

#[test]
fn ending_an_epoch_before_admitted_certificates_settle() {
    assert_caught(in_ledger(Fault::EarlyEndOfEpoch), 312, &[Finality, CleanUndo]);
}

#[test]
fn voiding_a_lock_on_a_flag() {
    assert_caught(in_ledger(Fault::VoidOnFlag), 2, &[NoEquivocation]);
}

#[test]
fn accepting_an_unlock_of_an_earlier_epoch() {
    assert_caught(in_ledger(Fault::StaleEpoch), 42, &[Authorisation, Agreement]);
}

#[test]
fn a_fast_path_vote_sent_before_its_write_is_synced() {
    assert_caught(in_ledger(Fault::VoteBeforeSync), 43, &[NoEquivocation]);
}

#[test]
fn a_consensus_vote_sent_before_its_write_is_synced() {
    assert_caught(in_consensus(consensus::Fault::VoteBeforeSync), 19, &[NoEquivocation]);
}

#[test]
fn an_anchor_committed_without_enough_support() {
    assert_caught(in_consensus(consensus::Fault::AnchorWithoutSupport), 325, &[Agreement]);
}

#[test]
fn an_epoch_end_that_does_not_vouch_for_the_checkpoints_before_it() {
    assert_caught(in_ledger(Fault::EndVouchesForNothing), 88, &[Progress]);
}

#[test]
fn a_restart_that_forgets_which_signatures_are_missing() {
    assert_caught(in_ledger(Fault::ForgetGapsAtRestart), 184, &[Progress]);
}

#[test]
fn reading_the_inputs_of_every_copy_of_a_dead_certificate() {
    assert_caught(in_ledger(Fault::ReadDeadInputs), 76, &[Cost]);
}

#[test]
fn a_wallet_that_forgets_a_refused_payment() {
    assert_caught(in_ledger(Fault::ForgetRefused), 95, &[PaidOnce]);
}

#[test]
fn a_read_answered_in_any_epoch() {
    assert_caught_in_ordeal(in_ledger(Fault::ReadInAnyEpoch), 388, &[Freshness]);
}

#[test]
fn a_read_answered_before_the_overlay_is_rebuilt() {
    assert_caught_in_ordeal(in_ledger(Fault::ReadBeforeOverlay), 276, &[Freshness]);
}

#[test]
fn a_page_that_ends_where_a_liar_says() {
    assert_caught_in_ordeal(in_ledger(Fault::ShortPage), 148, &[Progress]);
}

#[test]
fn signing_from_a_store_that_lost_synced_writes() {
    assert_caught_in_ordeal(in_ledger(Fault::TrustDamagedStore), 80, &[NoEquivocation]);
}

#[test]
fn ancestry_fetched_one_link_at_a_time() {
    assert_caught_in_a_siege(in_consensus(consensus::Fault::AncestryLinkByLink), 257, &[Recovery]);
}

#[test]
fn benching_any_share_of_the_stake() {
    assert_caught_in_a_siege(in_consensus(consensus::Fault::AnyoneIsBenched), 641, &[LeaderShares]);
}

#[test]
fn a_relayed_vote_taken_on_trust() {
    assert_caught(in_ledger(Fault::TrustRelayedVotes), 608, &[Authorisation]);
}

#[test]
fn an_ordered_certificate_left_unverified_because_its_transaction_is_held() {
    assert_caught(in_ledger(Fault::TrustHeldItems), 960, &[Agreement]);
}

#[test]
fn an_overlay_without_a_limit() {
    assert_caught_among(in_ledger(Fault::UnboundedOverlay), (28..).step_by(64), &[Cost]);
}

#[test]
fn keeping_a_peers_batches_whatever_their_size() {
    assert_caught_among(in_consensus(consensus::Fault::UnweighedBatches), (60..).step_by(64), &[Cost]);
}

#[test]
fn asking_again_for_what_is_still_crossing_a_slow_link() {
    assert_caught_among(in_consensus(consensus::Fault::OverdueIsLost), (924..).step_by(512), &[Progress, Recovery]);
}
