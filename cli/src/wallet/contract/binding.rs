//! Matches what was typed to the parameters that a function describes, and converts it.

use super::value::Value;
use crate::contract::show::{form, object_form};
use cuttlefish_client::description::{Field, Function, Kind, ObjectKind, Parameter};
use cuttlefish_protocol::document::printable;

const OBJECT_FORMS: &[&str] = &["object", "coin"];
const ARGUMENT_FORMS: &[&str] = &["account", "id", "text", "hex", "bool", "u8", "u16", "u32", "u64"];

/// The place of one value: an object, or a field of an argument.
struct Slot<'a> {
    name: &'a str,
    is_object: bool,
    word: Option<&'a str>,
}

/// For each parameter, its object or the fields of its argument.
pub fn bind(function: &Function, words: &[String]) -> Result<Vec<Vec<Value>>, String> {
    let mut slots = slots(function);
    let unnamed = fill_named(&mut slots, words)?;
    fill_in_order(&mut slots, &unnamed)?;
    let missing: Vec<_> = slots.iter().filter(|slot| slot.word.is_none()).map(|slot| slot.name).collect();
    if !missing.is_empty() {
        return Err(format!("no value is given for `{}`", missing.join("`, `")));
    }

    let (mut words, mut bound) = (slots.iter().filter_map(|slot| slot.word), Vec::new());
    let unfit = |name: &str, form: String, word: &str| format!("`{name}` takes {form}, not `{}`", printable(word));
    for parameter in &function.parameters {
        let mut values = Vec::new();
        match parameter {
            Parameter::Object { name, kind } => {
                let word = words.next().unwrap_or_default();
                values.push(object(kind, word).ok_or_else(|| unfit(name, object_form(kind), word))?);
            }
            Parameter::Argument(fields) => {
                for (position, (Field { name, kind }, word)) in fields.iter().zip(&mut words).enumerate() {
                    let value = field(*kind, word).ok_or_else(|| unfit(name, form(*kind), word))?;
                    // The contract would take the next field's bytes for the rest of the text.
                    if let (Kind::Text(most), Value::Bytes(text)) = (kind, &value)
                        && position + 1 < fields.len()
                        && text.len() < *most
                    {
                        return Err(unfit(name, format!("exactly {most} bytes, since other fields follow it"), word));
                    }
                    values.push(value);
                }
            }
        }
        bound.push(values);
    }
    Ok(bound)
}

fn slots(function: &Function) -> Vec<Slot<'_>> {
    let mut slots = Vec::new();
    for parameter in &function.parameters {
        match parameter {
            Parameter::Object { name, .. } => slots.push(Slot { name, is_object: true, word: None }),
            Parameter::Argument(fields) => {
                slots.extend(fields.iter().map(|field| Slot { name: &field.name, is_object: false, word: None }));
            }
        }
    }
    slots
}

/// Takes the words of the form NAME=VALUE, and gives back the others.
fn fill_named<'a>(slots: &mut [Slot<'a>], words: &'a [String]) -> Result<Vec<&'a str>, String> {
    let is_name = |name: &str| !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '.');
    let mut unnamed = Vec::new();
    for word in words {
        let Some((name, value)) = word.split_once('=').filter(|(name, _)| is_name(name)) else {
            unnamed.push(word.as_str());
            continue;
        };
        // A misspelt name must not slip through as somebody's text.
        let Some(slot) = slots.iter_mut().find(|slot| slot.name == name) else {
            return Err(format!("it takes nothing named `{name}`; if that is text, write `text:{}`", printable(word)));
        };
        if slot.word.replace(value).is_some() {
            return Err(format!("`{name}` is given twice"));
        }
    }
    Ok(unnamed)
}

/// A word that says whether it is an object or an argument takes the next free place of that sort, as it does when a
/// module has no description. Any other word takes the next place that those leave.
fn fill_in_order<'a>(slots: &mut [Slot<'a>], words: &[&'a str]) -> Result<(), String> {
    let says_object = |word: &str| match word.split_once(':') {
        Some((form, _)) if OBJECT_FORMS.contains(&form) => Some(true),
        Some((form, _)) if ARGUMENT_FORMS.contains(&form) => Some(false),
        _ => None,
    };
    for (position, word) in words.iter().enumerate() {
        let is_spare = |is_object: bool| {
            let free = slots.iter().filter(|slot| slot.word.is_none() && slot.is_object == is_object).count();
            free > words[position..].iter().filter(|later| says_object(later) == Some(is_object)).count()
        };
        let fits = |slot: &Slot| says_object(word).map_or_else(|| is_spare(slot.is_object), |it| it == slot.is_object);
        match slots.iter().position(|slot| slot.word.is_none() && fits(slot)) {
            Some(free) => slots[free].word = Some(word),
            None => return Err(format!("there is no place for `{}`", printable(word))),
        }
    }
    Ok(())
}

fn object(kind: &ObjectKind, word: &str) -> Option<Value> {
    let value = match word.parse() {
        Ok(id) => Value::Object(id),
        Err(_) if *kind == ObjectKind::Coin && !word.contains(':') => {
            Value::Coin { amount: word.parse().ok()?, currency: None }
        }
        Err(_) => word.parse().ok()?,
    };
    match (kind, &value) {
        (_, Value::Object(_)) | (ObjectKind::Any, Value::Coin { .. }) => Some(value),
        (ObjectKind::Coin, Value::Coin { currency: None, .. }) => Some(value),
        _ => None,
    }
}

fn field(kind: Kind, word: &str) -> Option<Value> {
    let own_form = match kind {
        Kind::Address => "account".into(),
        Kind::Text(_) => "text".into(),
        Kind::Bytes(_) | Kind::Opaque => "hex".into(),
        Kind::Bool | Kind::Unsigned(_) | Kind::Id => kind.to_string(),
    };
    let given = word.split_once(':').filter(|(form, _)| ARGUMENT_FORMS.contains(form) || OBJECT_FORMS.contains(form));
    let (form, rest) = given.unwrap_or((&own_form, word));
    let takes_any_form = matches!(kind, Kind::Bytes(_) | Kind::Opaque);
    if form != own_form && form != "hex" && !takes_any_form {
        return None;
    }
    let value = format!("{form}:{rest}").parse().ok()?;
    let length = match &value {
        Value::Bytes(bytes) => bytes.len(),
        Value::Account(_) => 32,
        Value::Object(_) | Value::Coin { .. } => return None,
    };
    let fits = match kind {
        Kind::Bool => matches!(&value, Value::Bytes(bytes) if matches!(bytes[..], [0 | 1])),
        Kind::Address | Kind::Id => length == 32,
        Kind::Unsigned(exactly) | Kind::Bytes(exactly) => length == exactly,
        Kind::Text(most) => length <= most,
        Kind::Opaque => true,
    };
    fits.then_some(value)
}

#[cfg(test)]
mod tests {
    use super::*;
    use cuttlefish_client::description::Description;
    use cuttlefish_protocol::{Amount, ObjectId};

    const JAR: ObjectId = ObjectId([0x11; 32]);
    const GIFT: &str = "object jar jar\nargument count:u16\ncoin coin\nargument to:address\nargument note:text(8)";

    fn bound(parameters: &str, line: &str) -> Result<Vec<Vec<Value>>, String> {
        let description = Description::parse(&format!("function f\n{parameters}")).unwrap();
        bind(&description.functions[0], &shlex::split(&line.replace("JAR", &JAR.to_string())).unwrap())
    }

    #[test]
    fn values_go_by_place_by_name_or_by_form() {
        let expected = [
            Value::Object(JAR),
            Value::Bytes(vec![0x2c, 1]),
            Value::Coin { amount: Amount(25), currency: None },
            Value::Account("bob".into()),
            Value::Bytes(b"a=b: c".into()),
        ];
        for line in [
            "JAR 300 25 bob 'text:a=b: c'",
            "'note=a=b: c' to=bob coin=25 count=300 jar=JAR",
            "JAR 300 coin:25 'note=a=b: c' bob",
            "object:JAR coin:25 u16:300 account:bob 'text:a=b: c'",
            "300 bob 'text:a=b: c' object:JAR coin:25",
            "JAR hex:2c01 25 bob hex:613d623a2063",
        ] {
            assert_eq!(bound(GIFT, line), Ok(expected.clone().map(|value| vec![value]).into()), "{line}");
        }
    }

    #[test]
    fn each_mistake_is_named() {
        for (line, words) in [
            ("JAR 300", "no value is given for `coin`, `to`, `note`"),
            ("JAR 300 25 bob hi there", "no place for `there`"),
            ("JAR 70000 25 bob hi", "`count` takes a whole number from 0 to 65535, not `70000`"),
            ("JAR u64:1 25 bob hi", "`count` takes"),
            ("JAR hex:01 25 bob hi", "`count` takes"),
            ("JAR 1 25 id:JAR hi", "`to` takes an account"),
            ("JAR 1 25 bob 'nine long'", "`note` takes text of at most 8 bytes"),
            ("JAR 1 25 bob noet=hi", "nothing named `noet`"),
            ("JAR count=1 count=2", "`count` is given twice"),
            ("25 1 25 bob hi", "`jar` takes the id of a \"jar\""),
            ("coin:25 1 25 bob hi", "`jar` takes"),
            ("JAR 1 coin:25:JAR bob hi", "`coin` takes an amount"),
        ] {
            let message = bound(GIFT, line).unwrap_err();
            assert!(message.contains(words), "{line}: {message}");
        }
    }

    #[test]
    fn a_record_is_typed_field_by_field() {
        let record = "argument p.tag:text(2) p.on:bool p.key:bytes(2)";
        let fields = [&b"ok"[..], &[1], &[0xab, 0xcd]].map(|bytes| Value::Bytes(bytes.into()));
        assert_eq!(bound(record, "ok p.key=0xabcd true"), Ok(vec![fields.into()]));
        assert!(bound(record, "o true abcd").unwrap_err().contains("exactly 2 bytes"));
        assert!(bound(record, "ok hex:02 abcd").is_err());
        assert!(bound(record, "ok true ab").is_err());
    }
}
