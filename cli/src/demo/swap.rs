use super::stage::Stage;
use anyhow::Result;
use cuttlefish_client::ErrorCode;

pub async fn tell(stage: &Stage<'_>) -> Result<()> {
    stage
        .say("Alice buys Bob's ticket. One transaction moves both the money and the ticket, and both of them sign it.");
    let ticket = stage.create("data create --from bob --text 'seat 12'").await?;
    let file = stage.file("swap.toml");
    stage.run(format!("swap --from alice --give 500 --with bob --take {ticket} --out {file}")).await?;
    stage.ask(format!("sign {file} --as alice")).await?;
    stage.say("Alice has signed, and sends Bob the file. He reads what it does, and signs too.");
    stage.run(format!("sign {file} --as bob")).await?;
    stage.run(format!("submit {file}")).await?;
    stage.check(format!("object {ticket}"), "owner", stage.address("alice")?).await?;

    stage.say("They sign a swap for a second ticket, but Bob races it: he signs other transactions for that ticket.");
    let ticket = agree(stage, "seat 13", &file).await?;
    stage.run(format!("equivocate {ticket} --from bob")).await?;
    stage.refuse(format!("submit {file} --no-unlock"), ErrorCode::Locked).await?;
    stage.say("Alice needs nothing more from Bob. His signature on the swap lets her unlock it all, and run it.");
    stage.run(format!("submit {file} --from alice")).await?;
    stage.check(format!("object {ticket}"), "owner", stage.address("alice")?).await?;

    stage.say("A third swap is signed, and this time Bob wins the race: the ticket goes to Carol.");
    let ticket = agree(stage, "seat 14", &file).await?;
    let sold = stage.run(format!("transfer {ticket} --from bob --to carol")).await?;
    stage.await_checkpoint(&sold).await?;
    stage.say("The swap is dead as a whole. Alice has paid nothing, and her coins are free.");
    let balance = stage.ask("balance alice").await?["balance"].take();
    stage.refuse(format!("submit {file} --from alice"), ErrorCode::Refused).await?;
    stage.check("balance alice", "balance", balance).await?;
    stage.run("pay --from alice --to carol --amount 500 --no-unlock").await.map(drop)
}

/// Leaves a swap that both have signed in `file`, and gives the ticket's id.
async fn agree(stage: &Stage<'_>, seat: &str, file: &str) -> Result<String> {
    let ticket = stage.create(format!("data create --from bob --text '{seat}'")).await?;
    stage.ask(format!("swap --from alice --give 500 --with bob --take {ticket} --out {file}")).await?;
    stage.ask(format!("sign {file} --as alice --as bob")).await?;
    Ok(ticket)
}
