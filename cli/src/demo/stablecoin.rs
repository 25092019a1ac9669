use super::stage::Stage;
use anyhow::Result;
use cuttlefish_client::ErrorCode;

pub async fn tell(stage: &Stage<'_>) -> Result<()> {
    stage.say("Dave issues a currency, and mints some for Alice.");
    let shell = stage.create("currency create shell --from dave").await?;
    stage.run(format!("currency mint {shell} --to alice --amount 1000 --from dave")).await?;

    stage.say("Holders pay each other on the fast path, without the issuer.");
    let coin = stage.create(format!("pay --from alice --to bob --amount 300 --currency {shell}")).await?;

    stage.say(
        "The issuer's clause followed the coin, and Bob cannot shed it. The wallet would warn him; he sends it anyway.",
    );
    for way in ["share", "freeze"] {
        stage.refuse(format!("data {way} {coin} --from bob --send-if-aborting"), ErrorCode::Aborted).await?;
    }

    stage.say("Dave blocks Bob's coins. That takes no signature from Bob, and no consensus.");
    stage.run(format!("currency block {shell} --holder bob --from dave")).await?;
    stage.run("balance bob").await?;
    stage.refuse(format!("transfer {coin} --from bob --to carol --send-if-aborting"), ErrorCode::Aborted).await?;

    stage.say("Dave unblocks them. He can stop a coin, but never take it.");
    stage.run(format!("currency unblock {shell} --holder bob --from dave")).await?;
    let seize = format!("transfer {coin} --from dave --to dave --parent {shell} --send-if-aborting");
    stage.refuse(seize, ErrorCode::Aborted).await?;

    stage.say("Bob pays again.");
    stage.run(format!("pay --from bob --to carol --amount 300 --currency {shell}")).await?;
    stage.check(format!("balance carol --currency {shell}"), "balance", "300").await
}
