use super::stage::Stage;
use anyhow::Result;
use cuttlefish_client::ErrorCode;

pub async fn tell(stage: &Stage<'_>) -> Result<()> {
    stage.say("A payment takes three message delays, and no consensus.");
    let coin = stage.create("pay --from alice --to bob --amount 1000").await?;

    stage
        .say("Bob's wallet has a bug: it signs two transactions for that coin, and the validators split between them.");
    stage.run(format!("equivocate {coin} --from bob")).await?;

    stage.say(
        "No other transaction can gather a quorum now. Without FastUnlock the coin is stuck until the epoch ends.",
    );
    stage.refuse(format!("transfer {coin} --from bob --to carol --no-unlock"), ErrorCode::Locked).await?;

    stage.say("FastUnlock frees it with one pass through consensus.");
    stage.run(format!("unlock {coin} --from bob")).await?;

    stage.say("The coin is back on the fast path.");
    stage.run(format!("transfer {coin} --from bob --to carol")).await?;
    stage.check(format!("object {coin}"), "owner", stage.address("carol")?).await
}
