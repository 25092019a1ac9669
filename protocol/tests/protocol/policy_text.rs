use crate::{fixture::*, policy_properties::policy};
use cuttlefish_crypto::Timestamp;
use cuttlefish_protocol::{
    Event,
    policy::{ParseError, Policy, Rule, Term, Vocabulary},
};
use proptest::{collection::vec, prelude::*, sample::select};
use std::collections::BTreeSet;

const NAMES: [&str; 4] = ["alice", "bob", "carol", "dave"];
const NEW_YEAR: Timestamp = Timestamp(1_798_761_600_000);

pub fn parse(text: &str) -> Result<Policy, ParseError> {
    let key_of = |name: &str| (1..).zip(NAMES).find(|(_, known)| *known == name).map(|(n, _)| key(n).public());
    Policy::parse(text, &Vocabulary { key_of: &key_of, chain: Some(CHAIN), now: Timestamp(1_000) })
}

fn signer(n: u8) -> Policy {
    Policy::leaf(Term::PublicKey(key(n).public()))
}

#[test]
fn text_becomes_its_tree_and_prints_with_names() {
    let text = "or(and(key(bob), before(2027-01-01T00:00:00Z)), 3 of (2 * key(alice), key(carol), key(dave)))";
    let until = Policy::branch(Rule::And, [signer(2), Policy::leaf(Term::BeforeTime(NEW_YEAR))]);
    let children = vec![(2, signer(1)), (1, signer(3)), (1, signer(4))];
    let expected =
        Policy::branch(Rule::Or, [until, Policy::Branch { nonce: None, rule: Rule::Threshold(3), children }]);
    assert_eq!(parse(text).as_ref(), Ok(&expected));

    let name_of = |public: &_| (1..).zip(NAMES).find(|(n, _)| key(*n).public() == *public).map(|(_, name)| name.into());
    assert_eq!(expected.to_text(&name_of), text);
}

#[test]
fn spacing_case_comments_and_a_last_comma_change_nothing() {
    let loose = "\u{feff}2 OF ( # the board\r\n\tKey( alice ),\r\n 2*key(bob),\r\n)\r\n";
    assert_eq!(parse(loose).unwrap(), parse("2 of (key(alice), 2 * key(bob))").unwrap());
}

#[test]
fn times_read_in_each_form() {
    for (text, time) in [
        ("2027-01-01T00:00Z", NEW_YEAR),
        ("2027-01-01", NEW_YEAR),
        ("2027-01-01T02:00:00+02:00", NEW_YEAR),
        ("now+1d", Timestamp(86_401_000)),
        ("now+1m30s", Timestamp(91_000)),
        ("unix-ms:18446744073709551615", Timestamp(u64::MAX)),
    ] {
        let policy = Policy::leaf(Term::AfterTime(time));
        assert_eq!(parse(&format!("after({text})")).as_ref(), Ok(&policy), "{text}");
        assert_eq!(parse(&policy.to_string()), Ok(policy));
    }
}

#[test]
fn an_event_is_named_by_emitter_topic_and_payload() {
    let event = Event { emitter: id(1), topic: "paid".into(), payload: "say \"hi\"".into() }.key();
    let text = format!(r#"event({}, "paid", "say \"hi\"")"#, id(1));
    assert_eq!(parse(&text), Ok(Policy::leaf(Term::EventOccurred { chain: CHAIN, event })));
    let elsewhere = Policy::leaf(Term::EventOccurred { chain: OTHER_CHAIN, event });
    assert_eq!(parse(&format!("{text} on {OTHER_CHAIN}")), Ok(elsewhere));
}

#[test]
fn a_mistake_points_at_its_place() {
    let error = parse("or(key(alice),\n   key(bob) key(carol))").unwrap_err().to_string();
    let expected =
        ["line 2, column 13: expected `,` or `)`, but found `key`", "     key(bob) key(carol))", "              ^"];
    assert_eq!(error.lines().collect::<Vec<_>>(), expected);

    for (text, column, cause) in [
        ("", 1, "the text ends"),
        ("or()", 4, "expected `and`"),
        ("key(eve)", 5, "no key is known as `eve`"),
        (&format!("key({})", account(1)), 5, "ed25519:HEX"),
        ("key(alice) key(bob)", 12, "the end of the policy"),
        ("0 of (key(bob))", 1, "at least 1"),
        ("1 of (0 * key(bob))", 7, "at least 1"),
        ("1 of (4294967296 * key(bob))", 7, "too large"),
        ("3 of (key(alice), key(bob))", 1, "never holds"),
        ("2 of (key(bob), key(bob))", 17, "count twice"),
        ("or(2 * key(bob))", 6, "only inside"),
        ("after(2027-01-01T00:00)", 7, "with its zone"),
        ("after(2027)", 7, "expected a time"),
        ("before(1969-01-01)", 8, "since 1970"),
        ("object(12)", 8, "64 hex digits"),
        (&format!("event({}, \"open)", id(1)), 73, "never ends"),
    ] {
        let error = parse(text).unwrap_err();
        assert!(error.column == column && error.cause.contains(cause), "{text}: {error}");
    }
    assert!(!parse("key(\u{1b}[2J)").unwrap_err().to_string().contains('\u{1b}'));
}

#[test]
fn the_parser_stops_where_validators_would() {
    let nested = |levels: usize| format!("{}key(bob){}", "or(".repeat(levels - 1), ")".repeat(levels - 1));
    assert_eq!(parse(&nested(16)).unwrap().check(), Ok(()));
    assert!(parse(&nested(17)).unwrap_err().cause.contains("16 levels"));
    assert!(parse(&nested(100_000)).is_err());

    let wide = |nodes: usize| format!("or({})", "after(2027-01-01),".repeat(nodes - 1));
    assert_eq!(parse(&wide(256)).unwrap().check(), Ok(()));
    assert!(parse(&wide(257)).unwrap_err().cause.contains("256 parts"));
}

#[test]
fn nonces_keep_a_hidden_leaf_from_being_guessed() {
    let salted = |seed| Policy::branch(Rule::Or, [signer(1), signer(1)]).with_nonces(&[seed; 32]);
    let Policy::Branch { children, .. } = salted(1) else { panic!("a branch stays a branch") };
    let roots = [account(1), children[0].1.root(), children[1].1.root(), salted(1).root(), salted(2).root()];
    assert_eq!(BTreeSet::from(roots).len(), roots.len());
    assert_eq!(salted(1), salted(1));
}

/// The parser refuses branches that are empty, can never hold, or count a part twice.
fn is_sensible(policy: &Policy) -> bool {
    let Policy::Branch { rule, children, .. } = policy else { return true };
    let repeats = (0..children.len()).any(|n| children[..n].iter().any(|earlier| earlier.1 == children[n].1));
    policy.holds(&|_| true)
        && !(repeats && matches!(rule, Rule::Threshold(_)))
        && children.iter().all(|(_, child)| is_sensible(child))
}

const PIECES: [&str; 20] = [
    "and(",
    "or(",
    "2 of (",
    "key(",
    "bob",
    ")",
    ",",
    "3 *",
    "after(",
    "now+",
    "9999999999d",
    "event(",
    "\"",
    "\\",
    "#",
    "\n",
    "é",
    " on ",
    "2027-01-01",
    "0000000000000000000000000000000000000000000000000000000000000000",
];

proptest! {
    #![proptest_config(seeded(1024))]

    #[test]
    fn printing_round_trips(policy in policy(), hide in any::<bool>()) {
        let policy = if hide { Policy::branch(Rule::Or, [Policy::Hidden(account(1)), policy]) } else { policy };
        let text = policy.to_string();
        // Of the generated keys, this one has a small order.
        let has_open_key = text.contains(&format!("ed25519:{}", "0".repeat(64)));
        match parse(&text) {
            parsed if has_open_key => prop_assert!(parsed.is_err(), "{}", text),
            Ok(parsed) => prop_assert_eq!(parsed, policy),
            Err(error) => prop_assert!(!is_sensible(&policy), "{}", error),
        }
    }

    #[test]
    fn any_text_gives_a_valid_policy_or_a_place_in_it(pieces in vec(select(&PIECES[..]), 0..12), tail in any::<String>()) {
        for text in [pieces.concat(), pieces.concat() + &tail] {
            match parse(&text) {
                Ok(policy) => prop_assert_eq!(policy.check(), Ok(())),
                Err(error) => {
                    let line = text.split('\n').nth(error.line - 1).unwrap();
                    prop_assert!(error.column <= line.chars().count() + 1 && error.to_string().ends_with('^'));
                }
            }
        }
    }
}
