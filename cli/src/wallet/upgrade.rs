use super::Acting;
use crate::{context::Context, error::failure, help::examples, output::Report};
use anyhow::Result;
use cuttlefish_client::{Error, ErrorCode, Readiness, Validator};
use cuttlefish_protocol::rules::Rules;
use serde_json::json;

/// As governance, move any network to the newest rules that this program knows, from its next epoch on
///
/// First replace each validator's program. It refuses while a member runs one that does not know those rules. For a
/// testnet on this machine, `testnet upgrade` does all of it.
#[derive(clap::Args)]
#[command(after_help = examples(&["upgrade --from governance", "upgrade --from governance --out upgrade.toml"]))]
pub struct Upgrade {
    /// Go on although some members do not answer; each must come back with a program that knows the new rules
    #[arg(long)]
    allow_silent: bool,
    #[command(flatten)]
    acting: Acting,
}

impl Upgrade {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let job = self.acting.begin(context).await?;
        let Readiness { rules, outdated, silent } = job.desk.client().readiness().await?;
        let newest = Rules::NEWEST.number;
        if rules > newest {
            return Err(Error::UnknownRules(rules).into());
        }
        if rules == newest {
            let json = json!({"rules": rules, "next_rules": rules});
            return Ok(Report::new(json, format!("the chain already runs rules {rules}")));
        }
        if !outdated.is_empty() {
            let message = format!("rules {newest} are unknown to {}; replace the program there first", list(&outdated));
            return Err(failure(ErrorCode::Refused, message));
        }
        if !silent.is_empty() && !self.allow_silent {
            let message = format!("no answer from {}; start what is down, or pass --allow-silent", list(&silent));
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
