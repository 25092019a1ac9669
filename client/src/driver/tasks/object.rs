//! Reads one object. A final write is held by enough honest stake to block a quorum, so a quorum that reports
//! nothing newer than a version shows that no newer one was final when the read began. All of that quorum are in
//! the client's epoch, so they have every earlier one, and no later one had begun.

use super::{Step, Task, discard, done};
use crate::driver::{Output, context::Context, lies::is_forged};
use cuttlefish_crypto::{Committee, Signers, ValidatorIndex};
use cuttlefish_protocol::{
    Object, ObjectId,
    wire::{Answer, ObjectReport, Read, Response},
};
use std::collections::VecDeque;

/// An object that changes all the time is seldom the same everywhere at once, so earlier reports count too.
const REPORTS_KEPT: usize = 8;

pub struct ReadObject {
    id: ObjectId,
    /// For each member.
    reports: Vec<VecDeque<Report>>,
}

#[derive(Clone, PartialEq)]
struct Report {
    object: Option<Object>,
    settled: bool,
}

impl ReadObject {
    pub fn new(id: ObjectId) -> Self {
        Self { id, reports: Vec::new() }
    }

    fn reporting(&self, committee: &Committee, wanted: impl Fn(&Report) -> bool) -> Signers {
        let members = committee.indices().zip(&self.reports);
        members.filter(|(_, reports)| reports.iter().any(&wanted)).map(|(index, _)| index).collect()
    }

    fn is_proved(&self, candidate: &Option<Object>, committee: &Committee) -> bool {
        let same = self.reporting(committee, |report| report.object == *candidate);
        // Only a settled version is sure to lie on the one history, where a lower number means older.
        let settled = self.reporting(committee, |report| report.settled && report.object == *candidate);
        let is_older = |report: &Report| match (&report.object, candidate) {
            (Some(other), Some(candidate)) => other.version < candidate.version,
            _ => false,
        };
        committee.is_quorum(same)
            || committee.blocks_quorum(settled) && committee.is_quorum(same.union(self.reporting(committee, is_older)))
    }

    /// Those who reported what cannot be, given the proved object. Any other version may be a laggard's or a leader's.
    fn contradicting(&self, proved: &Object, committee: &Committee) -> Signers {
        let settled = self.reporting(committee, |report| report.settled && report.object.as_ref() == Some(proved));
        let is_settled = committee.blocks_quorum(settled);
        self.reporting(committee, |report| {
            let Some(claimed) = &report.object else { return false };
            let is_rival = report.settled && claimed.version == proved.version && claimed != proved;
            is_forged(claimed, proved) || is_settled && is_rival
        })
    }
}

impl Task for ReadObject {
    fn begin(&mut self, cx: &mut Context) -> Step {
        self.reports = vec![VecDeque::new(); cx.committee().size()];
        cx.read_from_all(Read::Object(self.id));
        None
    }

    fn handle_response(&mut self, member: ValidatorIndex, response: Response, cx: &mut Context) -> Step {
        if let Response::Answer(Answer::Object(ObjectReport { object, settled, .. })) = response
            && object.as_ref().is_none_or(|object| object.id == self.id)
            && let Some(reports) = self.reports.get_mut(usize::from(member))
        {
            let report = Report { object, settled };
            if !reports.contains(&report) {
                reports.truncate(REPORTS_KEPT - 1);
                reports.push_front(report);
            }
        } else {
            cx.accuse(Signers::only(member), format_args!("answered a read of object {} with something else", self.id));
        }
        discard(member, cx)
    }

    fn review(&mut self, cx: &mut Context) -> Step {
        if !cx.committee().is_quorum(cx.round.heard()) {
            return None;
        }
        let candidates = self.reports.iter().flatten().map(|report| &report.object);
        let proved = candidates.filter(|candidate| self.is_proved(candidate, cx.committee()));
        let newest = proved.max_by_key(|candidate| candidate.as_ref().map(|object| object.version))?;
        if let Some(proved) = newest {
            cx.accuse(self.contradicting(proved, cx.committee()), format_args!("reported a forged object {}", self.id));
        }
        done(Output::Object(newest.clone()))
    }
}
