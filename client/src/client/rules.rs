//! Asking the committee which rules it runs, and whether it is ready for newer ones.

use super::Client;
use crate::{Error, Validator};
use cuttlefish_crypto::{Committee, Signers};
use cuttlefish_protocol::{
    Refusal,
    rules::Rules,
    wire::{Answer, Query, RulesReport},
};

/// What the members say of their rules.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Readiness {
    /// The highest number that more than a third of the stake runs, and so one honest validator at least.
    pub rules: u32,
    /// Members whose program does not know the newest rules that this one does.
    pub outdated: Vec<Validator>,
    pub silent: Vec<Validator>,
    /// Whether the other members are a quorum by themselves.
    pub ready_are_a_quorum: bool,
}

/// The rules that a member runs, and the newest that it knows.
type Claim = (u32, u32);

impl Client {
    /// It fails unless a quorum answers.
    #[doc(hidden)]
    pub async fn readiness(&self) -> Result<Readiness, Error> {
        let client = self.for_one_call();
        let committee = client.refresh().await?;
        let mut claims = Vec::new();
        for (validator, answer) in client.survey(Query::Rules, Some).await? {
            let claim = match answer {
                Ok(Answer::Rules(RulesReport { current, newest, .. })) => Some((current, newest)),
                // Release 0.1.0.
                Err(Error::Declined(Refusal::Unsupported { .. })) => Some((Rules::FIRST.number, Rules::FIRST.number)),
                _ => None,
            };
            claims.push((validator, claim));
        }
        Readiness::of(&committee, &claims)
    }
}

impl Readiness {
    fn of(committee: &Committee, claims: &[(Validator, Option<Claim>)]) -> Result<Self, Error> {
        let those = |fits: &dyn Fn(Option<Claim>) -> bool| -> Vec<Validator> {
            claims.iter().filter(|(_, claim)| fits(*claim)).map(|(validator, _)| validator.clone()).collect()
        };
        let signers = |validators: Vec<Validator>| -> Signers {
            validators.iter().filter_map(|validator| committee.index_of(&validator.key)).collect()
        };
        let silent = those(&|claim| claim.is_none());
        if !committee.is_quorum(signers(those(&|claim| claim.is_some()))) {
            return Err(Error::NoQuorum { unreachable: silent, not_signing: Vec::new() });
        }
        let is_reached = |number: &u32| {
            committee.exceeds_a_third(signers(those(&|claim| claim.is_some_and(|(current, _)| current >= *number))))
        };
        let claimed = claims.iter().filter_map(|(_, claim)| claim.map(|(current, _)| current));
        let rules = claimed.filter(is_reached).max().unwrap_or(Rules::FIRST.number);
        let outdated = those(&|claim| claim.is_some_and(|(_, newest)| newest < Rules::NEWEST.number));
        let ready = those(&|claim| claim.is_some_and(|(_, newest)| newest >= Rules::NEWEST.number));
        Ok(Self { rules, outdated, silent, ready_are_a_quorum: committee.is_quorum(signers(ready)) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use cuttlefish_crypto::{ChainId, Epoch, Roster, Scheme, Stake, ValidatorKeys};

    fn readiness(claims: [Option<Claim>; 4]) -> Result<Readiness, Error> {
        let members = (0..4).map(|seed| ValidatorKeys::from_seed([seed; 32]).member("localhost:1".into(), Stake(1)));
        let committee =
            Committee::new(ChainId([0; 32]), Epoch(0), Scheme::Ed25519, Roster::new(members.collect()).unwrap());
        Readiness::of(&committee, &Validator::all(&committee).zip(claims).collect::<Vec<_>>())
    }

    #[test]
    fn one_member_cannot_misstate_the_rules() {
        assert_eq!(readiness([Some((1, 2)), Some((1, 2)), Some((1, 2)), Some((9, 9))]).unwrap().rules, 1);
        assert_eq!(readiness([Some((2, 2)), Some((2, 2)), None, Some((1, 2))]).unwrap().rules, 2);
    }

    #[test]
    fn outdated_and_silent_members_are_named() {
        let found = readiness([Some((1, 1)), Some((1, 9)), None, Some((1, 9))]).unwrap();
        let indices = |validators: &[Validator]| Vec::from_iter(validators.iter().map(|it| it.index.to_string()));
        assert_eq!((indices(&found.outdated), indices(&found.silent)), (vec!["0".to_owned()], vec!["2".to_owned()]));

        assert!(!found.ready_are_a_quorum);
        assert!(readiness([Some((1, 1)), Some((1, 9)), Some((1, 9)), Some((1, 9))]).unwrap().ready_are_a_quorum);

        let two_silent = readiness([Some((1, 2)), Some((1, 2)), None, None]);
        assert!(matches!(two_silent, Err(Error::NoQuorum { unreachable, .. }) if unreachable.len() == 2));
    }
}
