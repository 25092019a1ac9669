//! The testnet library, as an app's tests use it.

use crate::harness::*;
use cuttlefish_client::{
    ErrorCode,
    wallet::{Intent, Purse},
};
use cuttlefish_protocol::{Amount, Status};
use cuttlefish_testnet::{Behaviour, Misbehaviour, Options, Settings, Throwaway};
use std::time::Duration;

async fn pay_bob(net: &Throwaway) {
    let (alice, bob) = (net.address("alice").unwrap(), net.address("bob").unwrap());
    let intent = Intent::new(alice).pay(Purse::native(alice), bob, Amount(5));
    assert_eq!(net.spender("alice").unwrap().run(&intent).await.unwrap().effects.status, Status::Success);
}

#[test]
fn a_throwaway_testnet_pays_through_faults_and_leaves_nothing_behind() {
    let (dir, pids) = block_on(async {
        let net = Throwaway::start_with(&Settings::default(), options()).await.unwrap();
        net.kill(3).unwrap();
        pay_bob(&net).await;
        assert_eq!(net.status().await.unwrap().validators[3].state, "down");
        net.start(3).await.unwrap();

        net.partition(&[&[0]]).await.unwrap();
        pay_bob(&net).await;
        net.heal().await.unwrap();

        let byzantine = vec![Misbehaviour { index: 1, behaviour: Some(Behaviour::WrongEffects) }];
        net.up(&Settings { byzantine, ..Settings::default() }).await.unwrap();
        pay_bob(&net).await;

        let health = agent(DEADLINE).get(format!("{}/health", net.gateway_url().await.unwrap())).call().unwrap();
        assert_eq!(health.status(), 200);
        let status = net.status().await.unwrap();
        assert_eq!(status.validators[1].byzantine, Some(Behaviour::WrongEffects));
        let pids = status.validators.iter().map(|validator| validator.pid).chain([status.gateway_pid]);
        (net.dir().to_owned(), pids.map(|pid| pid.unwrap().cast_unsigned()).collect::<Vec<_>>())
    });
    assert!(!dir.exists());
    wait_until("the processes to be gone", || !pids.iter().any(|pid| is_alive(*pid)));
}

#[test]
fn a_throwaway_testnet_is_saved_moved_ahead_and_reverted() {
    block_on(async {
        let net =
            Throwaway::start_with(&Settings { validators: Some(1), ..Settings::default() }, options()).await.unwrap();
        let bob = net.address("bob").unwrap();
        let balance = async || net.client().unwrap().balance(bob).await.unwrap();
        net.snapshot("start").await.unwrap();
        let (before, start, day) = (balance().await, net.now().unwrap(), Duration::from_secs(24 * 3600));

        let client = net.client().unwrap();
        net.advance_time(day).await.unwrap();
        assert!(client.now() >= start + day);
        pay_bob(&net).await;
        assert_ne!(balance().await, before);

        net.revert("start").await.unwrap();
        assert!(net.now().unwrap() < start + day);
        assert_eq!(balance().await, before);
        assert_eq!(net.snapshots().unwrap()[0].name, "start");
        net.delete_snapshot("start").unwrap();
        assert_eq!(net.snapshots().unwrap(), []);
    });
}

#[test]
fn a_missing_program_is_named() {
    for (program, cause) in [("/no/such/cuttlefish", "not an executable file"), ("no-such-cuttlefish", "not on PATH")] {
        let options = Options { program: Some(program.into()), ..options() };
        let error = block_on(Throwaway::start_with(&Settings::default(), options)).err().unwrap();
        assert_eq!(error.code(), ErrorCode::NotFound);
        assert_mentions(&error.to_string(), &[program, cause, "CUTTLEFISH"]);
    }
}
