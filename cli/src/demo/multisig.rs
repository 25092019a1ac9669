use super::stage::Stage;
use anyhow::{Context, Result};
use cuttlefish_client::{
    ErrorCode,
    wallet::{Keyring, Proposal, now},
};
use cuttlefish_protocol::Address;
use std::time::Duration;

/// Stands for the year that a real treasury would wait.
const RECOVERY_DELAY: Duration = Duration::from_secs(2);
const BOARD: &str = "4 of (3 * key(alice), 2 * key(bob), 2 * key(carol))";

pub async fn tell(stage: &Stage<'_>) -> Result<()> {
    stage.say(
        "Any two of Alice, Bob and Carol weigh enough to spend. Dave can recover the money alone, but only in a year.",
    );
    stage.run(format!("policy new treasury 'or({BOARD}, and(key(dave), after(now+365d)))'")).await?;
    stage.run("pay --from alice --to treasury --amount 10000").await?;

    stage.say("One signature is too few.");
    let (file, carols) = (stage.file("payment.toml"), stage.file("carol.toml"));
    stage.ask(format!("pay --from treasury --to bob --amount 700 --out {file}")).await?;
    stage.ask(format!("sign {file} --as carol --out {carols}")).await?;
    stage.run(format!("sign {file} --as alice")).await?;
    stage.refuse(format!("submit {file}"), ErrorCode::Refused).await?;

    stage.say("Carol has signed a copy. With both, the treasury pays on the fast path.");
    stage.run(format!("combine {file} {carols} --out {file}")).await?;
    stage.run(format!("submit {file}")).await?;
    stage.say(format!("Validators saw no recovery key, only this: {}", revealed(stage, "payment.toml")?));

    stage.say("Dave is too early.");
    stage.refuse("pay --from treasury --to dave --amount 9000 --signer dave", ErrorCode::Refused).await?;

    stage.say("The board moves the money to the same policy with a wait of seconds, so that we can see it end.");
    let opens = now() + RECOVERY_DELAY;
    stage.run(format!("policy new reserve 'or({BOARD}, and(key(dave), after(unix-ms:{})))'", opens.0)).await?;
    stage.run("pay --from treasury --to reserve --amount 9000 --signer bob --signer carol").await?;
    tokio::time::sleep(opens.since(now())).await;
    stage.say("Its time has come, and Dave recovers the money.");
    stage.ask(format!("pay --from reserve --to dave --amount 8000 --out {file}")).await?;
    stage.run(format!("sign {file} --as dave")).await?;
    stage.run(format!("submit {file}")).await?;
    stage.say(format!("Now they saw the recovery key, and no board: {}", revealed(stage, "payment.toml")?));
    Ok(())
}

/// The policy in the witness that `submit` sends.
fn revealed(stage: &Stage<'_>, file: &str) -> Result<String> {
    let signed = Proposal::read(&stage.path(file))?.signed_transaction(&Keyring::default(), now())?;
    let policy =
        signed.and_then(|mut signed| signed.witness.policies.pop()).context("the witness reveals no policy")?;
    let accounts = stage.context().wallet()?.inventory()?.accounts;
    let name_of =
        |key: &_| Some(accounts.iter().find(|(_, account)| account.address() == Address::of_key(*key))?.0.clone());
    Ok(policy.to_text(&name_of))
}
