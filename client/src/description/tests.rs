use super::{parse::LineFault, *};
use cuttlefish_protocol::{Address, ObjectId};

const AUCTION: &[u8] = include_bytes!("../../../contracts/built/auction.wasm");
const RELEASED: &[u8] = include_bytes!("../../../contracts/released/auction.wasm");

/// The released auction, which has no description, with this one.
fn described(section: &[u8]) -> Result<Option<Description>, DescriptionError> {
    let contents = [b"\x16cuttlefish.description", section].concat();
    let length = [0, 7, 14].map(|shift| (contents.len() >> shift) as u8 | 0x80);
    Description::of(&[RELEASED, &[0], &length, &[0], &contents].concat())
}

fn words(fields: &str, bytes: &[u8]) -> Option<String> {
    let description = Description::parse(&format!("type t\nfields {fields}")).unwrap();
    Some(named_words(&decode(&description.types[0].fields, bytes)?, &|_| "somebody".into()))
}

#[test]
fn the_guest_library_describes_functions_types_and_events() {
    let description = Description::of(AUCTION).unwrap().unwrap();

    let bid = description.function("bid").unwrap();
    assert_eq!(bid.doc, "Bids all of a coin. The bidder gets the deed or the refund.");
    let expected = [("auction", "object(auction)"), ("coin", "coin"), ("bidder", "address")];
    assert_eq!(bid.signature(), expected.map(|(name, kind)| (name, kind.into())));
    assert_eq!(description.types[2].signature(), [("auction", "id".into()), ("title", "text(200)".into())]);
    assert_eq!(description.events.iter().map(|event| &event.name).collect::<Vec<_>>(), ["sold", "unsold"]);
    assert_eq!(Description::of(RELEASED), Ok(None));
}

#[test]
fn a_function_that_is_not_exported_is_left_out() {
    let description = described(b"function bid\nfunction refund\n").unwrap().unwrap();
    assert_eq!(description.functions.iter().map(|function| &function.name).collect::<Vec<_>>(), ["bid"]);
}

#[test]
fn a_description_past_its_bounds_is_refused() {
    assert_eq!(described(&[b'\n'; 32 * 1024 + 1]), Err(DescriptionError::TooLarge(32 * 1024 + 1)));
    assert_eq!(described(b"type \xff"), Err(DescriptionError::NotText));

    let many = |count, line: fn(usize) -> String| (0..count).map(line).collect::<String>();
    for (text, number, fault) in [
        ("doc first".into(), 1, LineFault::Misplaced),
        ("type t\nargument a:u8".into(), 2, LineFault::Misplaced),
        ("function f\nfields a:u8".into(), 2, LineFault::Misplaced),
        (format!("event {}", "e".repeat(65)), 1, LineFault::LongName),
        ("type t\nfields a\u{1b}[2J:u8".into(), 2, LineFault::OddName),
        ("function f\ncoin <b>".into(), 2, LineFault::OddName),
        ("type t\ntype t".into(), 2, LineFault::RepeatedName),
        ("function f\ncoin a\nargument a:u8".into(), 3, LineFault::RepeatedName),
        ("type t\nfields a:f64".into(), 2, LineFault::UnknownType),
        ("type t\nfields a:bytes(99999999999)".into(), 2, LineFault::UnknownType),
        (format!("type t\nfields{}", many(65, |n| format!(" f{n}:u8"))), 2, LineFault::TooManyFields),
        (format!("function f{}", many(65, |n| format!("\ncoin c{n}"))), 66, LineFault::TooManyFields),
        (format!("function f{}", many(17, |_| "\nargument".into())), 18, LineFault::TooManyArguments),
    ] {
        assert_eq!(described(text.as_bytes()), Err(DescriptionError::Line { number, fault }), "{text}");
    }
}

#[test]
fn no_change_of_one_byte_panics_the_reader() {
    let mut refused = 0;
    for position in AUCTION.len() - 800..AUCTION.len() {
        for byte in [0, b'\n', b' ', b'(', b'9', 0xff] {
            let mut code = AUCTION.to_vec();
            code[position] = byte;
            refused += usize::from(Description::of(&code).is_err());
        }
    }
    assert!(refused > 1000, "the changes missed the description");
}

#[test]
fn fields_are_named_only_if_they_take_up_the_bytes_exactly() {
    let fields = "n:u16 on:bool note:text(4)";
    assert_eq!(words(fields, b"\x2c\x01\x01hi").unwrap(), r#"{n: 300, on: true, note: "hi"}"#);
    assert_eq!(words(fields, b"\x2c\x01\x00\xff").unwrap(), "{n: 300, on: false, note: 0xff}");
    assert_eq!(words("who:address rest:opaque", &[1; 33]).unwrap(), "{who: somebody, rest: 0x01}");
    assert_eq!(words("t:text(20)", b"red \x1b[31m\nline").unwrap(), r#"{t: "red \u{1b}[31m\nline"}"#);
    assert_eq!(words("a:opaque b:text(4)", b"abcd"), None);
    for unfit in [&b"\x2c\x01"[..], b"\x2c\x01\x02", b"\x2c\x01\x01hello"] {
        assert_eq!(words(fields, unfit), None);
    }
}

#[test]
fn a_call_is_named_only_if_it_has_what_the_function_takes() {
    let description = Description::of(AUCTION).unwrap().unwrap();
    let bid = description.function("bid").unwrap();
    let objects = || [Value::Id(ObjectId([1; 32])), Value::Created(0)];
    let bob = &[2; 32][..];

    let named = bid.decode(objects(), [bob]).unwrap();

    assert_eq!(named[1], Named { name: "coin".into(), value: Value::Created(0) });
    assert_eq!(named[2], Named { name: "bidder".into(), value: Value::Address(Address([2; 32])) });
    assert_eq!(bid.decode(objects(), [bob, bob]), None);
    assert_eq!(bid.decode(objects(), []), None);
    assert_eq!(bid.decode(objects().into_iter().take(1), [bob]), None);
}
