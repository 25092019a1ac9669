use std::time::Instant;

use tokio::net::UdpSocket;

use super::*;

#[tokio::test]
async fn a_delayed_frame_is_never_early_and_does_not_hold_up_the_next() {
    for delay in [Duration::from_millis(3), Duration::from_secs(1)] {
        let options = Options { delay, ..options() };
        let mut server = Server::start(options.clone());
        let (sender, mut link, mut connection) = server.connect(&client(options)).await;

        // Delays served one after another would outlast the test's patience many times over.
        let send = |_| (Instant::now(), sender.send(pattern(1000)).unwrap()).0;
        let sent: Vec<_> = (0..1000).map(send).collect();
        soon(async {
            for at in &sent {
                let frame = receive(&mut connection).await;
                assert!(at.elapsed() >= delay);
                connection.sender().send(frame).unwrap();
            }
            for at in &sent {
                expect_frame(&mut link).await;
                assert!(at.elapsed() >= 2 * delay);
            }
        })
        .await;
    }
}

#[tokio::test]
async fn closing_waits_for_delayed_frames() {
    let mut server = Server::start(options());
    let from = client(Options { delay: Duration::from_millis(200), ..options() });
    let (sender, _link, mut connection) = server.connect(&from).await;

    sender.send("slow".into()).unwrap();
    from.close(PATIENCE).await;

    assert_eq!(receive(&mut connection).await, "slow");
}

#[tokio::test]
async fn lost_datagrams_are_sent_again() {
    let mut server = Server::start(options());
    let (mut wire, mut connection) = server.connect_raw(&client(Options { loss: 0.03, ..options() })).await;
    let frame = pattern(50_000);

    soon(async {
        while wire.connection.stats().path.lost_packets < 10 {
            wire.send.write_all(&[&50_000u32.to_be_bytes()[..], &frame].concat()).await.unwrap();
            assert!(receive(&mut connection).await == frame);
        }
    })
    .await;
}

/// Relays one dialer through stock socket buffers, a datagram at a time, dropping what an MTU of 1280 would.
async fn narrow_path(relay: UdpSocket, server: SocketAddr) {
    const LARGEST_PAYLOAD: usize = 1280 - 40 - 8;
    let (mut buffer, mut dialer) = (vec![0; 1 << 16], server);
    while let Ok((size, from)) = relay.recv_from(&mut buffer).await {
        if from != server {
            dialer = from;
        }
        if size <= LARGEST_PAYLOAD {
            relay.send_to(&buffer[..size], if from == server { dialer } else { server }).await.unwrap();
        }
    }
}

#[tokio::test]
async fn large_frames_cross_a_narrow_path() {
    let mut server = Server::start(options());
    let relay = UdpSocket::bind(any_port()).await.unwrap();
    let (sender, mut link) = client(options()).link(relay.local_addr().unwrap().to_string(), key(SERVER));
    tokio::spawn(narrow_path(relay, server.endpoint.local_address()));

    sender.send(pattern(2 << 20)).unwrap();
    let mut connection = server.accept().await;
    let frame = receive(&mut connection).await;
    connection.sender().send(frame).unwrap();

    assert!(expect_frame(&mut link).await.bytes == pattern(2 << 20));
}

#[tokio::test]
async fn loopback_gets_large_datagrams_from_one_probe() {
    let mut server = Server::start(options());
    let (wire, _connection) = server.connect_raw(&client(options())).await;

    until(|| wire.connection.stats().path.current_mtu > 1200).await;

    assert_eq!(wire.connection.stats().path.current_mtu, 6000);
}
