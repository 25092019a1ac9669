use super::stage::Stage;
use anyhow::Result;
use futures_util::future::try_join_all;

const MEMBERS: [&str; 4] = ["alice", "bob", "carol", "dave"];

pub async fn tell(stage: &Stage<'_>) -> Result<()> {
    stage.say("A counter belongs to a club, any one of whose four members may use it.");
    stage.run("policy new club 'or(key(alice), key(bob), key(carol), key(dave))'").await?;
    let counter = stage.create("counter create --from alice --owner club").await?;

    stage.say("One at a time, they stay on the fast path.");
    stage.run(format!("counter increment {counter} --from bob")).await?;

    stage.say(
        "Now all four go at once, each from a wallet of their own. Whoever meets a conflict unlocks, or tries again.",
    );
    let common = stage.context().wallet()?;
    let increment = async |member: &str| {
        let context = stage.context().with_wallet(stage.path(member));
        for name in [member, "club"] {
            context.wallet()?.add(name, &common.account(name)?)?;
        }
        stage.run_with(&context, &format!("counter increment {counter} --from {member}")).await
    };
    try_join_all(MEMBERS.map(increment)).await?;

    stage.say("Every one of them finished, and each counted once.");
    stage.run(format!("object {counter}")).await?;
    stage.check(format!("object {counter}"), "count", (1 + MEMBERS.len()).to_string()).await
}
