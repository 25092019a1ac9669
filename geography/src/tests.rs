use crate::*;
use cuttlefish_crypto::PublicKey;
use cuttlefish_network::{Direction, Terrain};
use std::{fs, time::Duration};

const MS: Duration = Duration::from_millis(1);

fn matrix(regions: [&str; 2]) -> Result<Matrix, String> {
    Matrix::new(regions.map(Into::into).into(), vec![vec![2.0, 100.0], vec![120.0, 4.0]])
}

/// Validators 0 and 2 are in Oslo, and 1 is in São Paulo.
fn geography() -> Geography {
    let mut geography = Geography::default();
    geography.set_matrix(Some(matrix(["Oslo", "São Paulo"]).unwrap()));
    geography.set_seats((0..3).map(|index| Seat { index, key: PublicKey([index as u8; 32]) }).collect());
    geography
}

fn slow(from: &str, to: &str, ms: u32) -> LinkRule {
    LinkRule { delay: Some(ms * MS), ..LinkRule::between(from.parse().unwrap(), to.parse().unwrap()) }
}

/// From 0 to 1, 1 to 0, 0 to 2, and a client to 1.
fn delays(geography: &Geography) -> [u128; 4] {
    let [a, b, c] = [0, 1, 2].map(|index| geography.validator(index));
    [(a, b), (b, a), (a, c), (geography.client(), b)].map(|(from, to)| geography.path(from, to).delay.as_millis())
}

#[test]
fn a_delay_is_half_of_the_round_trip_in_the_senders_row() {
    let mut geography = geography();
    assert_eq!(delays(&geography), [50, 60, 1, 50]);

    geography.place_validators(&["são-paulo".into(), "oslo".into(), "OSLO".into()]).unwrap();
    assert_eq!(delays(&geography), [60, 50, 60, 60]);

    geography.place_clients("oslo").unwrap();
    assert_eq!(delays(&geography), [60, 50, 60, 1]);
}

#[test]
fn a_rule_changes_the_links_that_it_names() {
    for (rule, expected) in [
        (slow("1", "all", 7), [57, 67, 1, 57]),
        (slow("1", "validators", 7), [57, 67, 1, 50]),
        (slow("all", "clients", 7), [50, 60, 1, 57]),
        (slow("oslo", "oslo", 7), [50, 60, 8, 50]),
        (LinkRule { one_way: true, ..slow("1", "0", 7) }, [50, 67, 1, 50]),
    ] {
        let mut geography = geography();
        geography.add_rule(rule.clone()).unwrap();
        assert_eq!(delays(&geography), expected, "{rule}");
        assert!(geography.longest_delay() == 67 * MS && geography.remove_rules(&rule.to, &rule.from));
        assert_eq!(geography, self::geography());
    }
}

#[test]
fn the_newest_rule_holds_for_each_field() {
    let mut geography = geography();
    geography.add_rule(LinkRule { loss: Some(0.5), ..slow("all", "all", 100) }).unwrap();
    geography.add_rule(LinkRule { jitter: Some(MS), ..slow("1", "0", 9) }).unwrap();
    geography.add_rule(slow("0", "1", 7)).unwrap();

    let path = geography.path(geography.validator(0), geography.validator(1));
    assert_eq!(path, Conditions { delay: 57 * MS, loss: 0.5, ..Conditions::default() });
    assert!(geography.summary().ends_with("all and all: delay 100ms, loss 50%; between 0 and 1: delay 7ms"));
}

#[test]
fn another_matrix_forgets_the_regions_that_it_lacks() {
    let mut geography = geography();
    geography.place_clients("são paulo").unwrap();
    geography.add_rule(slow("são paulo", "all", 500)).unwrap();
    geography.add_rule(slow("0", "2", 7)).unwrap();

    geography.set_matrix(Some(matrix(["Oslo", "Lima"]).unwrap()));

    assert_eq!(delays(&geography), [50, 60, 8, 50]);
}

#[test]
fn a_mistake_is_named() {
    for (rule, cause) in [
        (slow("3", "all", 1), "no validator 3; this network has 0, 1, 2"),
        (slow("lima", "all", 1), "no region `lima`; there are Oslo, São Paulo"),
        (slow("1", "1", 1), "no link to itself"),
        (slow("0", "1", 10_001), "at most 10s"),
        (LinkRule { loss: Some(f64::NAN), ..slow("0", "1", 1) }, "from 0 to 1"),
    ] {
        assert!(geography().add_rule(rule).unwrap_err().contains(cause), "{cause}");
    }
    for (name, cause) in [("OSLO", "twice"), ("All", "cannot name"), ("7", "cannot name"), ("a\x1b", "control")] {
        assert!(matrix(["Oslo", name]).unwrap_err().contains(cause), "{cause}");
    }
}

#[test]
fn a_bandwidth_is_in_bits() {
    let bits = |text: &str| text.parse::<Bandwidth>().ok().map(Bandwidth::bits_per_second);
    for text in ["1.5mbit", "1500 kbit", "1.5 Mbit/s", "1.5Mbps", "0.0015gbit"] {
        assert_eq!(bits(text), Some(1_500_000), "{text}");
    }
    for text in ["10", "10MB", "10MBps", "0mbit", "-1mbit", "1kbit", "infmbit", "nanmbit"] {
        assert_eq!(bits(text), None, "{text}");
    }
}

#[test]
fn a_follower_takes_up_each_change_and_outlasts_a_damaged_file() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("links.toml");
    let follower = Follower::new(file.clone(), Whereabouts::Client(Some("são paulo".into())));
    let paths_after = |text: &str| {
        fs::write(&file, text).unwrap();
        // This wait is the promise under test.
        std::thread::sleep(REREAD_AFTER);
        [Direction::ToPeer, Direction::FromPeer].map(|direction| follower.conditions(&[0; 32], direction).delay)
    };
    assert_eq!(follower.conditions(&[0; 32], Direction::ToPeer), Conditions::default());

    let mut geography = geography();
    assert_eq!(paths_after(&geography.to_toml()), [60 * MS, 50 * MS]);
    geography.add_rule(LinkRule { bandwidth: "1.5mbit".parse().ok(), ..slow("0", "clients", 7) }).unwrap();
    assert_eq!(paths_after(&geography.to_toml()), [67 * MS, 57 * MS]);
    assert_eq!(Geography::read(&file), Ok(geography));
    assert_eq!(paths_after("format = 1\nclients = \"lima\""), [67 * MS, 57 * MS]);
}
