use super::*;

const MIB: usize = 1 << 20;

async fn assert_round_trip(server: &mut Server, from: &Endpoint, size: usize) {
    let (sender, mut link, mut connection) = server.connect(from).await;
    sender.send(pattern(size)).unwrap();
    let frame = receive(&mut connection).await;
    connection.sender().send(frame).unwrap();
    assert!(expect_frame(&mut link).await.bytes == pattern(size));
}

#[tokio::test]
async fn hundreds_of_stuck_clients_starve_neither_small_frames_nor_peers() {
    let mut server = Server::start(options());
    server.endpoint.set_privileged([key(PEER)]);
    let (crowd, reply) = (client(options()), pattern(16 * MIB));
    let mut stuck = Vec::new();

    for index in 0..200 {
        let (mut wire, connection) = server.connect_raw(&crowd).await;
        let announced = if index % 2 == 0 { 16 * MIB } else { MIB };
        wire.send.write_all(&[&(announced as u32).to_be_bytes()[..], &[0; 9000]].concat()).await.unwrap();
        // The first replies outrun the window, so that all behind them stay queued.
        for size in [16 * MIB, MIB, 30_000] {
            while index < 2 && connection.sender().send(reply.slice(..size)).is_ok() {}
        }
        stuck.push((wire, connection));
    }
    until(|| server.endpoint.usage().client_receive_bytes >= 40 * MIB).await;

    assert_eq!(stuck[199].1.sender().send(reply.clone()), Err(SendError::Full));
    assert_round_trip(&mut server, &client(options()), 32 << 10).await;
    assert_round_trip(&mut server, &peer(options()), 16 * MIB).await;
    let usage = server.endpoint.usage();
    assert!(usage.client_receive_bytes < 41 * MIB && usage.client_send_bytes < 41 * MIB, "{usage:?}");

    for (wire, _) in &stuck {
        wire.connection.close(0u32.into(), b"");
    }
    until(|| server.endpoint.usage().client_receive_bytes + server.endpoint.usage().client_send_bytes == 0).await;
}

#[tokio::test]
async fn held_permits_push_back_on_the_sender_and_lose_nothing() {
    let options = Options { max_frame_bytes: MIB, ..options() };
    let mut server = Server::start(options.clone());
    let (sender, _link, mut connection) = server.connect(&client(options)).await;
    let (frame, mut sent) = (pattern(100_000), 0);

    until(|| {
        while sender.send(frame.clone()).is_ok() {
            sent += 1;
        }
        server.endpoint.usage().client_receive_bytes >= 30 * frame.len()
    })
    .await;

    assert!(sent * frame.len() < 11 * MIB, "{sent} frames were taken");
    for _ in 0..sent {
        assert!(receive(&mut connection).await == frame);
    }
}

#[tokio::test]
async fn a_frame_that_stalls_at_any_point_is_timed_out() {
    let mut server = Server::start(Options { stall_timeout: Duration::from_millis(100), ..options() });
    let start = [&(MIB as u32).to_be_bytes()[..], &[0; 20_000]].concat();

    for sent in [1, 4, 100, 20_000] {
        let (mut wire, mut connection) = server.connect_raw(&client(options())).await;
        wire.send.write_all(&start[..sent]).await.unwrap();
        assert_eq!(expect_closed(&mut connection).await, Closed::Stalled);
        assert_eq!(server.endpoint.usage().client_receive_bytes, 0);
    }
}

#[tokio::test]
async fn a_client_that_never_reads_is_dropped() {
    let mut server = Server::start(Options { stall_timeout: Duration::from_millis(100), ..options() });
    let (_wire, mut connection) = server.connect_raw(&client(options())).await;

    connection.sender().send(pattern(8 * MIB)).unwrap();

    assert_eq!(expect_closed(&mut connection).await, Closed::NotReading);
    until(|| server.endpoint.usage().client_send_bytes == 0).await;
}

#[tokio::test]
async fn a_full_house_refuses_clients_and_admits_peers() {
    let mut server = Server::start(Options { max_clients: 1, ..options() });
    server.endpoint.set_privileged([key(PEER)]);
    let first = server.connect(&client(options())).await;

    let (sender, mut second) = client(options()).link(server.address(), key(SERVER));
    sender.send("waited".into()).unwrap();
    assert_eq!(expect_disconnected(&mut second).await, Closed::ByPeer("busy: too many clients".into()));
    assert_round_trip(&mut server, &peer(options()), 10).await;

    drop(first);
    assert_eq!(receive(&mut server.accept().await).await, "waited");
}

#[tokio::test]
async fn an_idle_client_gives_its_slot_to_a_newcomer() {
    let mut server = Server::start(Options { max_clients: 1, stall_timeout: Duration::from_millis(100), ..options() });
    let (_wire, mut idle) = server.connect_raw(&client(options())).await;

    let _newcomer = server.connect(&client(options())).await;

    assert_eq!(expect_closed(&mut idle).await, Closed::Locally("busy: idle for too long".into()));
}

#[tokio::test]
async fn a_peers_extra_connection_replaces_its_oldest() {
    let mut server = Server::start(Options { connections_per_peer: 2, ..options() });
    server.endpoint.set_privileged([key(PEER)]);
    let from = peer(options());

    let (_wire, mut oldest) = server.connect_raw(&from).await;
    let _newer = [server.connect_raw(&from).await, server.connect_raw(&from).await];

    assert!(expect_closed(&mut oldest).await.to_string().contains("replaced by a newer connection"));
    assert_eq!(server.endpoint.usage().peer_connections, 2);
}

#[tokio::test]
async fn a_link_comes_back_under_its_new_privileges() {
    let mut server = Server::start(options());
    let (_, _link, mut connection) = server.connect(&peer(options())).await;

    for keys in [vec![key(PEER)], vec![]] {
        server.endpoint.set_privileged(keys.clone());
        assert_eq!(expect_closed(&mut connection).await, Closed::Locally("this key's privileges changed".into()));
        connection = server.accept().await;
        assert_eq!(connection.is_privileged(), !keys.is_empty());
    }
}

#[tokio::test]
async fn unfinished_handshakes_are_capped_and_shut_no_one_out() {
    let mut server = Server::start(options());
    let (crowd, address) = (client(options()), server.endpoint.local_address());
    let mut silent = Vec::new();

    for _ in 0..300 {
        let config = bare_config();
        silent.push(soon(crowd.0.socket.connect_with(config, address, "test").unwrap()).await.unwrap());
        assert!(silent.iter().filter(|connection| connection.close_reason().is_none()).count() <= 280);
    }

    assert_round_trip(&mut server, &client(options()), 10).await;
}
