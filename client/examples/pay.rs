// Pays with a transaction built by hand, and waits for the proof that a checkpoint holds it.
// After `cuttlefish testnet up --detach`: cargo run -p cuttlefish-client --example pay [DIR]

use cuttlefish_client::{
    Client, NetworkConfig, TransactionBuilder,
    protocol::{Amount, EntryId, SignedTransaction},
    wallet::Wallet,
};
use std::{error::Error, path::Path};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    run(std::env::args().nth(1).unwrap_or(".cuttlefish".into()).as_ref()).await
}

pub async fn run(dir: &Path) -> Result<(), Box<dyn Error>> {
    let client = Client::connect(NetworkConfig::load(dir)?)?;
    let wallet = Wallet::open(dir.join("wallet"))?;
    let objects = client.owned(wallet.address("alice")?).await?;
    let coin = objects.iter().max_by_key(|object| object.coin()).ok_or("alice has nothing")?;

    let mut builder = TransactionBuilder::new(client.chain(), coin);
    builder.pay(builder.gas(), Amount(100), wallet.address("bob")?);
    let signed = SignedTransaction::new(builder.build()?, [&wallet.secret_key("alice")?]);
    let finalized = client.execute(signed).await?;
    println!("{:?} on the {} path", finalized.effects.status, finalized.path);

    let record = client.wait_for_record(EntryId::Transaction(finalized.effects.transaction)).await?;
    let inclusion = record.inclusion.ok_or("no proof")?;
    println!("in checkpoint {}", inclusion.checkpoint.checkpoint.sequence);
    client.close().await;
    Ok(())
}
