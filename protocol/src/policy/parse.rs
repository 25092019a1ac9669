//! The text form of a policy.
//!
//! ```text
//! policy := and(policy, ...) | or(policy, ...) | N of ([WEIGHT *] policy, ...)
//!         | key(NAME | ed25519:HEX) | object(ID) | before(TIME) | after(TIME) | hidden(ROOT)
//!         | event(EMITTER, "topic", "payload") [on CHAIN] | event(KEY) [on CHAIN]
//! TIME   := 2027-01-01T00:00Z | 2027-01-01 | now+30d | unix-ms:N
//! ```

use super::{
    Policy, Rule, Term,
    scanner::{ParseError, Scanner},
};
use crate::{
    Event, EventKey, ObjectId,
    limits::{MAX_NAME_BYTES, MAX_POLICY_DEPTH, MAX_REVEALED_NODES},
};
use cuttlefish_crypto::{ChainId, HexError, KeyFlaw, PublicKey, Timestamp};
use jiff::{Span, SpanRelativeTo, civil::Date, tz::TimeZone};
use std::{str::FromStr, time::Duration};

/// Marks a public key in text. An address has the same shape, and a policy that took one for a key would never hold.
pub const KEY_PREFIX: &str = "ed25519:";
pub(super) const RAW_TIME_PREFIX: &str = "unix-ms:";
const A_POLICY: &str = "`and`, `or`, `N of`, `key`, `object`, `before`, `after`, `event` or `hidden`";

/// What the words of a policy mean to its author.
pub struct Vocabulary<'a> {
    pub key_of: &'a dyn Fn(&str) -> Option<PublicKey>,
    /// The chain of an event that names none.
    pub chain: Option<ChainId>,
    pub now: Timestamp,
}

impl Policy {
    /// The result has no nonces; see [`Policy::with_nonces`].
    pub fn parse(text: &str, vocabulary: &Vocabulary) -> Result<Self, ParseError> {
        let mut parser = Parser { scanner: Scanner::new(text), vocabulary, nodes: 0 };
        let policy = parser.policy(1)?;
        if parser.scanner.is_done() { Ok(policy) } else { Err(parser.scanner.expected("the end of the policy")) }
    }
}

struct Parser<'a> {
    scanner: Scanner<'a>,
    vocabulary: &'a Vocabulary<'a>,
    nodes: usize,
}

impl Parser<'_> {
    fn policy(&mut self, depth: usize) -> Result<Policy, ParseError> {
        let place = self.scanner.place();
        self.nodes += 1;
        if depth > MAX_POLICY_DEPTH {
            return Err(self.scanner.error(place, format!("a policy has at most {MAX_POLICY_DEPTH} levels")));
        }
        if self.nodes > MAX_REVEALED_NODES {
            return Err(self.scanner.error(place, format!("a policy has at most {MAX_REVEALED_NODES} parts")));
        }
        let term = match self.scanner.word().to_ascii_lowercase().as_str() {
            "and" => return self.branch(Rule::And, place, depth),
            "or" => return self.branch(Rule::Or, place, depth),
            "hidden" => return self.bracketed(|parser| parser.hex("a policy's root")).map(Policy::Hidden),
            "key" => Term::PublicKey(self.bracketed(Self::key)?),
            "object" => Term::ObjectId(self.bracketed(|parser| parser.hex("an object id"))?),
            "before" => Term::BeforeTime(self.bracketed(Self::time)?),
            "after" => Term::AfterTime(self.bracketed(Self::time)?),
            "event" => Term::EventOccurred { event: self.bracketed(Self::event)?, chain: self.chain(place)? },
            number if is_number(number) => {
                let needed = self.positive(number, place, "threshold")?;
                if !self.scanner.takes_word("of") {
                    return Err(self.scanner.expected("`of` (a weight goes only inside `N of (...)`)"));
                }
                return self.branch(Rule::Threshold(needed), place, depth);
            }
            _ => {
                self.scanner.rewind(place);
                return Err(self.scanner.expected(A_POLICY));
            }
        };
        Ok(Policy::leaf(term))
    }

    fn branch(&mut self, rule: Rule, place: usize, depth: usize) -> Result<Policy, ParseError> {
        let weighs = matches!(rule, Rule::Threshold(_));
        let mut children: Vec<(u32, Policy)> = Vec::new();
        self.scanner.expect('(')?;
        loop {
            let weight = if weighs { self.weight()? } else { 1 };
            let start = self.scanner.place();
            let child = self.policy(depth + 1)?;
            if weighs && children.iter().any(|(_, earlier)| *earlier == child) {
                return Err(self
                    .scanner
                    .error(start, "this would count twice; if that is meant, write `2 *` before it"));
            }
            children.push((weight, child));
            let more = self.scanner.takes(',');
            if self.scanner.takes(')') {
                break;
            }
            if !more {
                return Err(self.scanner.expected("`,` or `)`"));
            }
        }
        let total: u64 = children.iter().map(|(weight, _)| u64::from(*weight)).sum();
        match rule {
            Rule::Threshold(needed) if needed > total => Err(self
                .scanner
                .error(place, format!("this never holds: it needs {needed}, and all its parts weigh {total}"))),
            _ => Ok(Policy::Branch { nonce: None, rule, children }),
        }
    }

    fn weight(&mut self) -> Result<u32, ParseError> {
        let place = self.scanner.place();
        let number = self.scanner.word();
        if is_number(number) && self.scanner.takes('*') {
            return self.positive(number, place, "weight");
        }
        self.scanner.rewind(place);
        Ok(1)
    }

    fn positive<N: FromStr + From<u8> + Ord>(&self, number: &str, place: usize, what: &str) -> Result<N, ParseError> {
        match number.parse() {
            Ok(value) if value >= N::from(1) => Ok(value),
            Ok(_) => Err(self.scanner.error(place, format!("a {what} is at least 1"))),
            Err(_) => Err(self.scanner.error(place, format!("this {what} is too large"))),
        }
    }

    fn bracketed<T>(&mut self, inside: impl FnOnce(&mut Self) -> Result<T, ParseError>) -> Result<T, ParseError> {
        self.scanner.expect('(')?;
        let value = inside(self)?;
        self.scanner.expect(')')?;
        Ok(value)
    }

    /// Reads one word as `what`; `read` says why it is not one.
    fn value<T>(&mut self, what: &str, read: impl FnOnce(&str) -> Result<T, String>) -> Result<T, ParseError> {
        let place = self.scanner.place();
        match self.scanner.word() {
            "" => Err(self.scanner.expected(what)),
            word => read(word).map_err(|cause| self.scanner.error(place, cause)),
        }
    }

    fn hex<T: FromStr<Err = HexError>>(&mut self, what: &str) -> Result<T, ParseError> {
        self.value(what, |word| word.parse().map_err(|error| format!("this is not {what}: {error}")))
    }

    fn key(&mut self) -> Result<PublicKey, ParseError> {
        let key_of = self.vocabulary.key_of;
        self.value("an account's name or a public key", |word| {
            let key = match word.strip_prefix(KEY_PREFIX) {
                Some(digits) => digits.parse().map_err(|error| format!("this is not a public key: {error}"))?,
                None => key_of(word).ok_or_else(|| {
                    format!(
                        "no key is known as `{word:.64}`; name an account, or write its public key as {KEY_PREFIX}HEX"
                    )
                })?,
            };
            match key.check() {
                Err(KeyFlaw::Open) => Err(KeyFlaw::Open.to_string()),
                _ => Ok(key),
            }
        })
    }

    fn time(&mut self) -> Result<Timestamp, ParseError> {
        let now = self.vocabulary.now;
        self.value("a time", |word| {
            read_time(word, now).ok_or_else(|| {
                "expected a time since 1970, with its zone, such as 2027-01-01T00:00Z, 2027-01-01 or now+30d".into()
            })
        })
    }

    fn event(&mut self) -> Result<EventKey, ParseError> {
        let emitter: ObjectId = self.hex("an emitter's id or an event's key")?;
        if !self.scanner.takes(',') {
            return Ok(EventKey(emitter.0));
        }
        let place = self.scanner.place();
        let topic = self.scanner.quoted()?;
        if topic.len() > MAX_NAME_BYTES {
            return Err(self.scanner.error(place, format!("a topic has at most {MAX_NAME_BYTES} bytes")));
        }
        let payload = if self.scanner.takes(',') { self.scanner.quoted()? } else { String::new() };
        Ok(Event { emitter, topic, payload: payload.into() }.key())
    }

    fn chain(&mut self, event: usize) -> Result<ChainId, ParseError> {
        if self.scanner.takes_word("on") {
            return self.hex("a chain id");
        }
        self.vocabulary.chain.ok_or_else(|| self.scanner.error(event, "say where it occurs: event(...) on CHAIN"))
    }
}

fn is_number(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit())
}

fn read_time(word: &str, now: Timestamp) -> Option<Timestamp> {
    if let Some(milliseconds) = word.strip_prefix(RAW_TIME_PREFIX) {
        return milliseconds.parse().ok().map(Timestamp);
    }
    if let Some(wait) = word.strip_prefix("now+") {
        let wait = wait.parse::<Span>().ok()?.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?;
        return Some(now + Duration::try_from(wait).ok()?);
    }
    let instant = if word.len() == "2027-01-01".len() {
        word.parse::<Date>().ok()?.to_zoned(TimeZone::UTC).ok()?.timestamp()
    } else {
        word.parse::<jiff::Timestamp>().ok()?
    };
    u64::try_from(instant.as_millisecond()).ok().map(Timestamp)
}
