use super::Acting;
use crate::{context::Context, error::failure, help::examples, output::Report};
use anyhow::Result;
use cuttlefish_client::{Error, ErrorCode, Readiness, Validator};
use cuttlefish_protocol::{Contents, ObjectId, rules::Rules};
use serde_json::json;

/// As governance, move any network to the newest rules that this program knows, from its next epoch on
///
/// First replace each validator's program. It refuses while a member runs one that does not know those rules. For a
/// testnet on this machine, `testnet upgrade` does all of it.
#[derive(clap::Args)]
#[command(after_help = examples(&["upgrade --from governance", "upgrade --from governance --out upgrade.toml"]))]
pub struct Upgrade {
    /// Go on although some members are silent or outdated, if the others are a quorum
    #[arg(long)]
    allow_unready: bool,
    #[command(flatten)]
    acting: Acting,
}

impl Upgrade {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let job = self.acting.begin(context).await?;
        let client = job.desk.client();
        let Readiness { rules, outdated, silent, ready_are_a_quorum } = client.readiness().await?;
        let newest = Rules::NEWEST.number;
        if rules > newest {
            return Err(Error::UnknownRules(rules).into());
        }
        if rules == newest {
            let json = json!({"rules": rules, "next_rules": rules});
            return Ok(Report::new(json, format!("the chain already runs rules {rules}")));
        }
        // The new rules would first apply to the coming committee, and only the serving one was asked.
        if job.desk.object(ObjectId::COMMITTEE).await?.contents
            != Contents::Committee(client.committee().roster().clone())
        {
            let message = "the committee changes when this epoch ends; repeat the command in the next one";
            return Err(failure(ErrorCode::Refused, message));
        }
        let mut unready = Vec::new();
        if !outdated.is_empty() {
            unready.push(format!("rules {newest} are unknown to {}", list(&outdated)));
        }
        if !silent.is_empty() {
            unready.push(format!("there is no answer from {}", list(&silent)));
        }
        let may_go_on = unready.is_empty() || (self.allow_unready && ready_are_a_quorum);
        if !may_go_on {
            let or_else = if ready_are_a_quorum { ", or pass --allow-unready" } else { "" };
            let message = format!("{}; run this release there first{or_else}", unready.join(", and "));
            return Err(failure(ErrorCode::Refused, message));
        }
        let deed = format!("the chain will run rules {newest} from the next epoch on");
        let report = job.finish(job.intent().raising_rules(rules), deed).await?;
        Ok(report.with("rules", rules).with("next_rules", newest))
    }
}

fn list(validators: &[Validator]) -> String {
    validators.iter().map(Validator::to_string).collect::<Vec<_>>().join(", ")
}
