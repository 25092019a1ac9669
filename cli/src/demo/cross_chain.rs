use super::stage::Stage;
use anyhow::Result;
use cuttlefish_client::ErrorCode;

/// The genesis of `market` registers `shipping`.
pub async fn tell(shipping: &Stage<'_>, market: &Stage<'_>) -> Result<()> {
    let chain = shipping.context().genesis()?.chain();
    shipping.say(format!("On chain {chain}, Carol the carrier has an object that only she can emit events from."));
    let carrier = shipping.create("data create --from carol --text carrier").await?;

    market.say(
        "On the other chain, Alice pays into an escrow: Bob's once Carol reports delivery, or hers again in a month.",
    );
    let delivered = format!(r#"event({carrier}, "delivered", "order 7") on {chain}"#);
    market.run(format!("policy new escrow 'or(and(key(bob), {delivered}), and(key(alice), after(now+30d)))'")).await?;
    let coin = market.create("pay --from alice --to escrow --amount 5000").await?;
    let claim = format!("transfer {coin} --from bob --to bob");
    market.refuse(&claim, ErrorCode::Refused).await?;

    shipping.say("Carol delivers, and says so on her chain. A certified checkpoint there proves it.");
    let (event, proof) = (format!("{carrier} --topic delivered --payload 'order 7'"), shipping.file("proof.toml"));
    shipping.run(format!("event emit {event} --from carol")).await?;
    shipping.run(format!("event prove {event} --out {proof}")).await?;

    market.say("Bob brings the proof. Each validator checks it against the committee that genesis registers.");
    std::fs::copy(shipping.path("proof.toml"), market.path("proof.toml"))?;
    market.run(format!("{claim} --proof {}", market.file("proof.toml"))).await?;
    market.check(format!("object {coin}"), "owner", market.address("bob")?).await
}
