// Locks a coin as a buggy wallet would, gives it away all the same through FastUnlock, and audits the network.
// After `cuttlefish testnet up --detach`: cargo run -p cuttlefish-client --example recover [DIR]

use cuttlefish_client::{
    Client, NetworkConfig,
    audit::audit,
    wallet::{Intent, Spender, Wallet},
};
use std::{error::Error, path::Path};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    run(std::env::args().nth(1).unwrap_or(".cuttlefish".into()).as_ref()).await
}

pub async fn run(dir: &Path) -> Result<(), Box<dyn Error>> {
    let client = Client::connect(NetworkConfig::load(dir)?)?;
    let wallet = Wallet::open(dir.join("wallet"))?;
    let (carol, dave) = (wallet.address("carol")?, wallet.address("dave")?);
    let spender = Spender::new(client.clone(), wallet.keyring(&[carol])?).with_journal(wallet);
    let coin = client.owned(carol).await?.first().ok_or("carol has nothing")?.id;

    spender.equivocate(coin, carol).await?;
    let done = spender.run(&Intent::new(carol).transfer(coin, dave)).await?;
    let unlock = done.unlock.ok_or("the coin was not locked")?;
    println!("{:?} in an unlock ({}), after {:?}", done.effects.status, unlock.outcome, done.latency);

    let report = audit(&client, |step| eprintln!("{step}")).await?;
    assert!(report.consistent, "{report}");
    client.close().await;
    Ok(())
}
