use std::net::UdpSocket;

use tokio::sync::oneshot;

use super::*;

/// An echo server on a runtime of its own, which can vanish without a word as a killed process does.
struct Process {
    kill: oneshot::Sender<()>,
    thread: std::thread::JoinHandle<()>,
    address: SocketAddr,
}

impl Process {
    async fn start(address: SocketAddr) -> Self {
        let ((kill, killed), (bound, binding)) = (oneshot::channel(), oneshot::channel());
        let thread = std::thread::spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
            runtime.spawn(async move {
                let (endpoint, mut listener) = Endpoint::listen(address, identity(SERVER), options()).unwrap();
                bound.send(endpoint.local_address()).unwrap();
                while let Some(mut connection) = listener.accept().await {
                    tokio::spawn(async move {
                        while let Ok(frame) = connection.recv().await {
                            let _ = connection.sender().send(frame.bytes);
                        }
                    });
                }
            });
            let _ = runtime.block_on(killed);
        });
        Self { kill, thread, address: soon(binding).await.unwrap() }
    }

    fn kill(self) -> SocketAddr {
        drop(self.kill);
        self.thread.join().unwrap();
        self.address
    }
}

/// On a loopback address of its own, and below the ports that the system hands out, so that no other socket takes it
/// while the server is down.
fn stable_address() -> SocketAddr {
    let host = [127, rand::random_range(1..255), rand::random(), rand::random_range(1..255)];
    let ports = std::iter::repeat_with(|| SocketAddr::from((host, rand::random_range(20_000..30_000))));
    ports.take(100).find(|address| UdpSocket::bind(address).is_ok()).unwrap()
}

#[tokio::test]
async fn a_restarted_listener_resets_idle_and_busy_links() {
    let server = Process::start(stable_address()).await;
    let from = client(options());
    let mut links: Vec<_> = (0..8).map(|_| from.link(server.address.to_string(), key(SERVER))).collect();
    for (sender, link) in &mut links {
        sender.send("before".into()).unwrap();
        assert_eq!(expect_frame(link).await.bytes, "before");
    }
    until(|| links.iter().all(|(sender, _)| sender.queued_bytes() == 0)).await;

    let address = server.kill();
    links[0].0.send(pattern(500_000)).unwrap();
    let server = Process::start(address).await;

    for (sender, link) in &mut links {
        // A reset, where waiting for the idle timeout would give `TimedOut`.
        assert_eq!(expect_disconnected(link).await, Closed::Reset);
        sender.send("after".into()).unwrap();
        while expect_frame(link).await.bytes != "after" {}
    }
    server.kill();
}

#[tokio::test]
async fn a_dead_listener_is_reported_and_stale_frames_are_dropped() {
    let server = Process::start(stable_address()).await;
    let (sender, mut link) = client(options()).link(server.address.to_string(), key(SERVER));
    expect_connected(&mut link).await;

    let address = server.kill();
    assert_eq!(expect_disconnected(&mut link).await, Closed::TimedOut);
    sender.send("stale".into()).unwrap();
    until(|| sender.queued_bytes() == 0).await;

    let server = Process::start(address).await;
    expect_connected(&mut link).await;
    sender.send("fresh".into()).unwrap();
    assert_eq!(expect_frame(&mut link).await.bytes, "fresh");
    server.kill();
}

#[tokio::test]
async fn frames_wait_within_a_bound_for_a_listener_that_starts_late() {
    let address = stable_address();
    let (sender, mut link) = client(options()).link(address.to_string(), key(SERVER));
    sender.send("first".into()).unwrap();
    let filler = pattern(8 << 20);
    let accepted = (0..100).take_while(|_| sender.send(filler.clone()).is_ok()).count();
    assert_eq!((accepted, sender.send(filler)), (4, Err(SendError::Full)));
    assert_eq!(expect_disconnected(&mut link).await, Closed::TimedOut);

    let server = Process::start(address).await;

    expect_connected(&mut link).await;
    assert_eq!(expect_frame(&mut link).await.bytes, "first");
    server.kill();
}

#[tokio::test]
async fn an_idle_link_outlives_the_idle_timeout() {
    let mut server = Server::start(options());
    let (wire, _connection) = server.connect_raw(&client(options())).await;

    let started = std::time::Instant::now();
    until(|| wire.connection.close_reason().is_some() || started.elapsed() > Duration::from_secs(4)).await;

    assert_eq!(wire.connection.close_reason(), None);
}

#[tokio::test]
async fn host_names_are_resolved_and_a_bad_one_is_named() {
    let mut server = Server::start(options());
    let from = client(options());

    let (sender, _link) = from.link(format!("localhost:{}", server.endpoint.local_address().port()), key(SERVER));
    sender.send("by name".into()).unwrap();
    assert_eq!(receive(&mut server.accept().await).await, "by name");

    let (_, mut link) = from.link("no port", key(SERVER));
    assert!(expect_disconnected(&mut link).await.to_string().starts_with("cannot resolve \"no port\""));
}

#[tokio::test]
async fn a_dead_address_does_not_hide_a_live_one() {
    let server = Server::start(options());
    let silent = UdpSocket::bind(any_port()).unwrap();
    let candidates = vec![silent.local_addr().unwrap(), server.endpoint.local_address()];

    let connection = soon(crate::dial::connect_to_any(&client(options()).0, candidates, key(SERVER))).await.unwrap();

    assert_eq!(connection.remote_address().port(), server.endpoint.local_address().port());
}

#[tokio::test]
async fn a_listener_dials_the_other_ip_version_where_the_host_has_it() {
    let Ok((six, mut listener)) = Endpoint::listen("[::1]:0".parse().unwrap(), identity(PEER), options()) else {
        return eprintln!("skipped: this host has no IPv6 loopback");
    };
    let mut four = Server::start(options());

    let (_, _link) = four.endpoint.link(six.local_address().to_string(), key(PEER));
    assert_eq!(soon(listener.accept()).await.unwrap().peer_key(), Some(key(SERVER)));
    assert_eq!(four.connect(&six).await.2.peer_key(), Some(key(PEER)));
}

#[tokio::test]
async fn a_listener_that_keeps_hanging_up_is_backed_off_from() {
    let mut server = Server::start(options());
    let started = std::time::Instant::now();
    let (_, _link) = client(options()).link(server.address(), key(SERVER));

    for _ in 0..6 {
        drop(server.accept().await);
    }

    assert!(started.elapsed() >= Duration::from_millis((25 + 50 + 100 + 200 + 400) * 3 / 4));
}

#[tokio::test]
async fn a_dropped_link_flushes_and_stops() {
    let mut server = Server::start(options());
    let from = client(options());
    let (sender, link, mut connection) = server.connect(&from).await;

    sender.send("last".into()).unwrap();
    drop(link);

    assert!(sender.is_closed());
    assert_eq!(receive(&mut connection).await, "last");
    assert_eq!(expect_closed(&mut connection).await, Closed::ByPeer("done".into()));
    until(|| std::sync::Arc::strong_count(&from.0) == 1).await;
}
