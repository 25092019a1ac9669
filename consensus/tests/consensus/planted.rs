//! Each planted fault breaks the rule that it is meant to.

use crate::{commit_rule, voting};
use cuttlefish_consensus::planted::{Fault, plant};

#[test]
fn an_unsynced_vote_allows_a_rival() {
    plant(Some(Fault::VoteBeforeSync));
    assert!(voting::votes_for_a_rival_after_a_crash());
}

#[test]
fn an_anchor_commits_without_support() {
    plant(Some(Fault::AnchorWithoutSupport));
    assert_ne!(commit_rule::order(commit_rule::ONE_CHILD), [""; 0]);
}
