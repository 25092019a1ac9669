use super::*;

#[tokio::test]
async fn frames_of_every_size_arrive_whole_and_in_order_both_ways() {
    let mut server = Server::start(options());
    let (sender, mut link, mut connection) = server.connect(&client(options())).await;
    let edges =
        [8 << 10, 16 << 10, 32 << 10, 1 << 20].into_iter().flat_map(|size| [size - 4, size - 1, size, size + 1]);
    let frames: Vec<_> = (0..300).chain(edges).chain([options().max_frame_bytes, 0, 1]).map(pattern).collect();

    let sending = async {
        for frame in &frames {
            send_when_room(&sender, frame.clone()).await;
        }
    };
    let echoing = async {
        for _ in &frames {
            let frame = receive(&mut connection).await;
            send_when_room(&connection.sender(), frame).await;
        }
    };
    let checking = async {
        for frame in &frames {
            assert!(expect_frame(&mut link).await.bytes == frame, "the frame of {} bytes differs", frame.len());
        }
    };
    tokio::join!(sending, echoing, checking);

    until(|| sender.queued_bytes() == 0 && server.endpoint.usage().client_send_bytes == 0).await;
    assert_eq!(server.endpoint.usage().client_receive_bytes, 0);
}

#[tokio::test]
async fn a_thread_without_a_runtime_can_open_a_link_and_send() {
    let mut server = Server::start(options());
    let (endpoint, address) = (client(options()), server.address());
    let thread = std::thread::spawn(move || {
        let (sender, link) = endpoint.link(address, key(SERVER));
        sender.send("early".into()).unwrap();
        link
    });
    let _link = thread.join().unwrap();

    assert_eq!(receive(&mut server.accept().await).await, "early");
}

#[tokio::test]
async fn an_oversized_frame_is_named_on_both_sides() {
    let mut server = Server::start(Options { max_frame_bytes: 1000, ..options() });
    let (sender, mut link, mut connection) = server.connect(&client(options())).await;

    assert_eq!(connection.sender().send(pattern(1001)), Err(SendError::TooLarge { size: 1001, limit: 1000 }));
    sender.send(pattern(1001)).unwrap();

    assert_eq!(expect_closed(&mut connection).await, Closed::FrameTooLarge { size: 1001, limit: 1000 });
    assert_eq!(
        expect_disconnected(&mut link).await.to_string(),
        "closed the connection: its peer sent a frame of 1001 bytes, over the limit of 1000"
    );
}

#[tokio::test]
async fn a_close_delivers_the_queue_and_then_its_reason_escaped() {
    let mut server = Server::start(options());
    let (_, mut link, connection) = server.connect(&client(options())).await;
    let sender = connection.sender();

    sender.send(pattern(500_000)).unwrap();
    sender.close("it's\n\x1b[2J\u{202e}é");

    assert_eq!(sender.send("late".into()), Err(SendError::Closed));
    assert_eq!(expect_frame(&mut link).await.bytes, pattern(500_000));
    assert_eq!(expect_disconnected(&mut link).await, Closed::ByPeer(r"it's\n\u{1b}[2J\u{202e}é".into()));
}

#[tokio::test]
async fn a_process_that_sends_closes_and_exits_loses_nothing() {
    let mut server = Server::start(options());
    let address = server.address();
    let process = tokio::task::spawn_blocking(move || {
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
            let endpoint = client(options());
            let (sender, _link) = endpoint.link(address, key(SERVER));
            (0..200).for_each(|size| sender.send(pattern(size * 10)).unwrap());
            endpoint.close(PATIENCE).await;
        });
    });
    soon(process).await.unwrap();

    let mut connection = server.accept().await;
    for size in 0..200 {
        assert_eq!(receive(&mut connection).await, pattern(size * 10));
    }
    assert_eq!(expect_closed(&mut connection).await, Closed::ByPeer("shutting down".into()));
    assert_eq!(expect_closed(&mut connection).await, Closed::ByPeer("shutting down".into()));
}

#[tokio::test]
async fn closing_an_endpoint_ends_its_listener_and_connections() {
    let mut server = Server::start(options());
    let (_, mut link, _connection) = server.connect(&client(options())).await;

    soon(server.endpoint.close(PATIENCE * 2)).await;

    assert!(soon(server.listener.accept()).await.is_none());
    assert_eq!(expect_disconnected(&mut link).await, Closed::ByPeer("shutting down".into()));
}

#[tokio::test]
async fn a_status_query_passes_a_thousand_held_requests() {
    let mut server = Server::start(options());
    let (sender, _link, mut connection) = server.connect(&client(options())).await;
    let mut waiting = Vec::new();

    (0..1000).for_each(|_| sender.send(pattern(1000)).unwrap());
    for _ in 0..1000 {
        waiting.push(soon(connection.recv()).await.unwrap().permit);
    }
    sender.send("status".into()).unwrap();

    assert_eq!(receive(&mut connection).await, "status");
    assert_eq!(server.endpoint.usage().client_receive_bytes, waiting.iter().map(crate::Permit::bytes).sum::<usize>());
}
