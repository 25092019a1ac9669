use std::sync::Arc;

use super::*;

#[test]
fn identity_matches_the_first_vector_of_rfc_8032() {
    let bytes = |hex: &str| -> [u8; 32] { *blake3::Hash::from_hex(hex).unwrap().as_bytes() };
    let identity = Identity::from_seed(bytes("9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60"));
    assert_eq!(identity.public_key(), bytes("d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a"));
}

#[tokio::test]
async fn a_dialer_is_known_by_its_key_or_is_anonymous() {
    let mut server = Server::start(options());
    let (validator, _listener) = Endpoint::listen(any_port(), identity(PEER), options()).unwrap();

    let (_, _link, anonymous) = server.connect(&client(options())).await;
    let (_, _link, known) = server.connect(&validator).await;

    assert_eq!(anonymous.peer_key(), None);
    assert_eq!(known.peer_key(), Some(key(PEER)));
    assert_eq!(known.remote_address(), validator.local_address());
    assert!(!known.is_privileged());
}

async fn refusal(options: Options, expected: PeerKey) -> Closed {
    let server = Server::start(self::options());
    let (_, mut link) = client(options).link(server.address(), expected);
    let Some(LinkEvent::Disconnected(cause)) = soon(link.recv()).await else { panic!("was not refused") };
    assert_eq!(server.endpoint.usage().client_connections, 0);
    cause
}

#[tokio::test]
async fn a_link_takes_the_newest_wire_version_that_both_ends_speak() {
    for (dialer, listener, agreed) in [(1, 1, 1), (1, 3, 1), (3, 2, 2), (3, 3, 3)] {
        let mut server = Server::start(Options { wire_version: listener, ..options() });

        let (sender, _link, accepted) = server.connect(&client(Options { wire_version: dialer, ..options() })).await;

        assert_eq!((sender.wire_version(), accepted.wire_version()), (Some(agreed), agreed));
    }
}

#[tokio::test]
async fn a_frame_of_a_newer_version_does_not_go_down_an_older_link() {
    let mut server = Server::start(options());
    let (sender, _link) = client(Options { wire_version: 2, ..options() }).link(server.address(), key(SERVER));

    // Queued before the link knows whom it talks to.
    assert_eq!(sender.wire_version(), None);
    sender.send_since(2, "new".into()).unwrap();
    sender.send_since(1, "old".into()).unwrap();

    assert_eq!(receive(&mut server.accept().await).await, "old");
}

#[tokio::test]
async fn a_peer_with_no_wire_version_in_common_is_refused_by_name() {
    let cause = refusal(Options { wire_version: 2, oldest_wire_version: 2, ..options() }, key(SERVER)).await;
    assert_eq!(cause.to_string(), "speaks wire format 1; this build speaks 2");
}

#[tokio::test]
async fn another_chain_is_refused_by_name() {
    let cause = refusal(Options { chain: [0xbb; 32], ..options() }, key(SERVER)).await;
    assert_eq!(cause.to_string(), "is on chain aaaaaaaaaaaaaaaa, not on chain bbbbbbbbbbbbbbbb");
}

#[tokio::test]
async fn another_server_key_is_refused_by_name() {
    assert_eq!(refusal(options(), key(9)).await, Closed::WrongKey { presented: key(SERVER), expected: key(9) });
}

/// Shows the public key of `claimed` but signs with another.
fn impostor(claimed: u8) -> Identity {
    let mut impostor = identity(9);
    Arc::make_mut(&mut impostor.tls_key).cert = identity(claimed).tls_key.cert.clone();
    impostor
}

#[tokio::test]
async fn neither_side_can_claim_a_key_that_it_cannot_sign_for() {
    let (false_server, _listener) = Endpoint::listen(any_port(), impostor(SERVER), options()).unwrap();
    let true_server = Server::start(options());
    let false_peer = Endpoint::client(Some(impostor(PEER)), options()).unwrap();

    for (from, to) in [(&client(options()), &false_server), (&false_peer, &true_server.endpoint)] {
        let (_, mut link) = from.link(to.local_address().to_string(), key(SERVER));
        let Some(LinkEvent::Disconnected(cause)) = soon(link.recv()).await else { panic!("was not refused") };
        assert!(cause.to_string().contains("BadSignature"), "{cause}");
        assert_eq!(to.usage().client_connections, 0);
    }
}

#[tokio::test]
async fn the_greeting_and_framing_are_pinned() {
    let mut server = Server::start(options());
    let (from, address) = (client(options()), server.endpoint.local_address());
    let config = bare_config();
    let connection = soon(from.0.socket.connect_with(config, address, "test").unwrap()).await.unwrap();
    let (mut send, mut recv) = connection.open_bi().await.unwrap();
    let greeting = [&b"CTLF\0\0\0\x01"[..], &[0xaa; 32]].concat();

    send.write_all(&[&greeting[..], b"\0\0\0\x02hi"].concat()).await.unwrap();
    let mut accepted = server.accept().await;
    assert_eq!(receive(&mut accepted).await, "hi");
    accepted.sender().send("abc".into()).unwrap();
    accepted.sender().close("bye");

    let expected = [&greeting[..], b"\0\0\0\x03abc\x80\0\0\x03bye"].concat();
    assert_eq!(soon(recv.read_to_end(100)).await.unwrap(), expected);
}

#[tokio::test]
async fn options_out_of_range_are_refused_by_name() {
    let error = Endpoint::client(None, Options { loss: f64::NAN, ..options() }).unwrap_err();
    assert_eq!(error.to_string(), "loss must be between 0 and 1");
}
