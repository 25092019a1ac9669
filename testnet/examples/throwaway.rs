// Pays on a network of its own, with one of the four validators dead.
// With `cuttlefish` on PATH: cargo run -p cuttlefish-testnet --example throwaway

use cuttlefish_testnet::{
    Throwaway,
    client::{
        protocol::Amount,
        wallet::{Intent, Purse},
    },
};
use std::error::Error;

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let net = Throwaway::start().await?;

    net.kill(3)?;
    let (alice, bob) = (net.address("alice")?, net.address("bob")?);
    let done = net.spender("alice")?.run(&Intent::new(alice).pay(Purse::native(alice), bob, Amount(100))).await?;
    println!("{:?} after {:?}", done.effects.status, done.latency);
    Ok(())
}
