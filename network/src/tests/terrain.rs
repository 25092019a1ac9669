use std::{sync::Arc, time::Instant};

use parking_lot::Mutex;

use super::*;
use crate::{Conditions, Direction, Terrain};

const MS: Duration = Duration::from_millis(1);

/// The path to every peer, and the path back.
#[derive(Debug, Default)]
struct Paths(Mutex<[Conditions; 2]>);

impl Terrain for Paths {
    fn conditions(&self, _: &PeerKey, direction: Direction) -> Conditions {
        self.0.lock()[direction as usize]
    }
}

fn across(out: Conditions, back: Conditions) -> (Options, Arc<Paths>) {
    let paths = Arc::new(Paths(Mutex::new([out, back])));
    (Options { terrain: Some(paths.clone()), ..options() }, paths)
}

fn delay(ms: u32) -> Conditions {
    Conditions { delay: ms * MS, ..Conditions::default() }
}

#[tokio::test]
async fn a_client_holds_both_directions_and_follows_a_change() {
    let mut server = Server::start(options());
    let (options, paths) = across(Conditions::default(), Conditions::default());
    let (sender, mut link, mut connection) = server.connect(&client(options)).await;

    *paths.0.lock() = [delay(150), delay(100)];
    let sent = Instant::now();
    sender.send(pattern(20_000)).unwrap();
    let frame = receive(&mut connection).await;
    assert!(sent.elapsed() >= 150 * MS);
    let sent = Instant::now();
    connection.sender().send(frame).unwrap();

    assert!(expect_frame(&mut link).await.bytes == pattern(20_000));
    assert!(sent.elapsed() >= 100 * MS);
}

#[tokio::test]
async fn listeners_hold_what_they_send_and_probes_measure_the_sum() {
    // If a listener held what it receives too, nothing would arrive.
    let nothing = Conditions { loss: 1.0, ..Conditions::default() };
    let mut server = Server::start(across(delay(30), nothing).0);
    server.endpoint.set_privileged([key(PEER)]);
    let (from, _listener) = Endpoint::listen(any_port(), identity(PEER), across(delay(20), nothing).0).unwrap();
    let _connected = server.connect(&from).await;

    let echoes = from.probe_links().await.remove(&key(SERVER)).unwrap();

    assert!(echoes.round_trips[0] >= 50 * MS, "{echoes:?}");
    assert_eq!(from.round_trips().into_keys().collect::<Vec<_>>(), [key(SERVER)]);
}

#[tokio::test]
async fn a_client_gets_no_echo() {
    let mut server = Server::start(options());
    let from = client(options());
    let _connected = server.connect(&from).await;

    let echoes = from.probe_links().await.remove(&key(SERVER)).unwrap();

    assert!(echoes.sent > 0 && echoes.round_trips.is_empty(), "{echoes:?}");
}

#[tokio::test]
async fn a_frame_crosses_a_bad_path_whole_and_no_faster_than_its_bandwidth() {
    let mut server = Server::start(options());
    let path = Conditions { jitter: 2 * MS, loss: 0.03, bits_per_second: Some(4_000_000), ..delay(2) };
    let (sender, _link, mut connection) = server.connect(&client(across(path, path).0)).await;

    let sent = Instant::now();
    sender.send(pattern(250_000)).unwrap();

    assert!(receive(&mut connection).await == pattern(250_000));
    assert!(sent.elapsed() >= 500 * MS);
}

#[tokio::test]
async fn a_path_that_loses_everything_ends_the_connection_until_it_is_mended() {
    let mut server = Server::start(options());
    let (options, paths) = across(Conditions::default(), Conditions::default());
    let (_sender, mut link, _connection) = server.connect(&client(options)).await;

    paths.0.lock()[0].loss = 1.0;
    expect_disconnected(&mut link).await;
    paths.0.lock()[0].loss = 0.0;

    expect_connected(&mut link).await;
}

#[tokio::test]
async fn closing_waits_until_held_datagrams_have_left() {
    let mut server = Server::start(options());
    let from = client(across(delay(200), delay(0)).0);
    let _connected = server.connect(&from).await;

    let began = Instant::now();
    from.close(Duration::ZERO).await;

    assert!(began.elapsed() >= 200 * MS);
}
