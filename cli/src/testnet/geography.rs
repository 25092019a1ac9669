//! `testnet latency`, `testnet link` and `testnet links`.

use crate::{
    context::Context,
    error::usage,
    output::{Report, table},
    values,
};
use anyhow::Result;
use clap::ArgGroup;
use cuttlefish_client::ErrorCode;
use cuttlefish_testnet::{Bandwidth, Latency, LinkRule, MeasuredLink, Place, Settings, Testnet, internal::Geography};
use serde_json::{Value, json};
use std::{path::PathBuf, time::Duration};

/// Who is in which region.
#[derive(Debug, Clone, Default, clap::Args)]
#[command(about = None, long_about = None)]
pub struct Placement {
    /// The regions that validators take in turn [default: all, in the matrix's order]
    #[arg(long, value_name = "REGION,...", value_delimiter = ',')]
    regions: Vec<String>,
    /// The region of the gateway, and of any client without --region [default: validator 0's]
    #[arg(long, value_name = "REGION")]
    client_region: Option<String>,
}

impl Placement {
    pub fn settings(self, latency: Option<PathBuf>) -> Result<Settings> {
        let latency = latency.map(Latency::read).transpose()?;
        Ok(Settings { latency, regions: self.regions, client_region: self.client_region, ..Settings::default() })
    }
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct SetLatency {
    /// `world`, `none`, or a CSV file of round trips in ms between regions [default: as it is]
    #[arg(value_name = "MATRIX")]
    latency: Option<PathBuf>,
    #[command(flatten)]
    placement: Placement,
}

impl SetLatency {
    pub(super) async fn run(self, context: &Context, testnet: &Testnet) -> Result<Report> {
        testnet.place(&self.placement.settings(self.latency)?).await?;
        describe(context)
    }
}

#[derive(Clone, clap::Args)]
#[command(about = None, long_about = None)]
#[command(group = ArgGroup::new("change").required(true).multiple(true))]
pub struct Link {
    /// A validator's index, a region, `validators`, `clients` or `all`
    #[arg(required_unless_present = "clear")]
    from: Option<Place>,
    /// The other end, in the same way
    #[arg(default_value = "all")]
    to: Place,
    /// Add this in each direction, on top of the delay between the regions
    #[arg(long, group = "change", value_name = "DURATION", value_parser = values::duration)]
    delay: Option<Duration>,
    /// Hold each datagram for up to this much longer, at random
    #[arg(long, group = "change", value_name = "DURATION", value_parser = values::duration)]
    jitter: Option<Duration>,
    /// Drop this percentage of datagrams
    #[arg(long, group = "change", value_name = "PERCENT", value_parser = values::percentage)]
    loss: Option<f64>,
    /// Limit each link and direction to this speed, such as 500kbit or 10mbit
    #[arg(long, group = "change", value_name = "SPEED")]
    bandwidth: Option<Bandwidth>,
    /// Change only what travels from FROM to TO
    #[arg(long)]
    one_way: bool,
    /// Remove the rule for these places, or with no places every rule
    #[arg(long, group = "change", conflicts_with_all = ["delay", "jitter", "loss", "bandwidth", "one_way"])]
    clear: bool,
}

impl Link {
    pub(super) async fn run(self, context: &Context, testnet: &Testnet) -> Result<Report> {
        self.perform(context, testnet).await?;
        describe(context)
    }

    pub async fn perform(&self, context: &Context, testnet: &Testnet) -> Result<()> {
        match &self.from {
            None => testnet.clear_links().await?,
            Some(from) if self.clear => {
                if !testnet.clear_link(from, &self.to).await? {
                    let list = context.command("testnet latency");
                    return Err(usage(format!("{}; `{list}` lists the rules", self.no_rule(from))));
                }
            }
            Some(from) => testnet.set_link(self.rule(from)).await?,
        }
        Ok(())
    }

    /// The same change, on a geography in memory.
    pub fn rehearse(&self, geography: &mut Geography) -> Result<(), String> {
        match &self.from {
            None => geography.remove_all_rules(),
            Some(from) if self.clear => {
                if !geography.remove_rules(from, &self.to) {
                    return Err(self.no_rule(from));
                }
            }
            Some(from) => geography.add_rule(self.rule(from))?,
        }
        Ok(())
    }

    fn rule(&self, from: &Place) -> LinkRule {
        let Self { delay, jitter, loss, bandwidth, one_way, .. } = *self;
        LinkRule { from: from.clone(), to: self.to.clone(), one_way, delay, jitter, loss, bandwidth }
    }

    fn no_rule(&self, from: &Place) -> String {
        format!("there is no rule between {from} and {}", self.to)
    }
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Links {
    /// Exit 1 unless each link's shortest round trip is within 10% or 2 ms of what is asked for
    #[arg(long)]
    check: bool,
}

impl Links {
    pub(super) async fn run(self, context: &Context, testnet: &Testnet) -> Result<Report> {
        let (links, network) = (testnet.measure_links().await?, context.network()?);
        let geography = network.geography()?;
        let wrong = links.iter().filter(|link| !link.is_as_expected()).count();
        let header = ["FROM", "TO", "EXPECTED", "SHORTEST", "MEDIAN", "LOST", ""];
        let mut text = format!(
            "Round trips in ms.\n\n{}\n\n{} of {} links are within 10% or 2 ms of what is expected.",
            table(header, links.iter().map(|link| cells(link, &geography))),
            links.len() - wrong,
            links.len(),
        );
        if !network.delay.is_zero() {
            let delay = humantime::format_duration(network.delay);
            text +=
                &format!("\n--delay holds each message {delay} more in each direction, and probes do not see that.");
        }
        let links: Vec<_> = links.iter().map(|link| json_of(link, &geography)).collect();
        let report = Report::new(json!({"links": links, "as_expected": wrong == 0}), text);
        Ok(if self.check && wrong > 0 { report.failing(ErrorCode::Failed) } else { report })
    }
}

fn describe(context: &Context) -> Result<Report> {
    let geography = context.network()?.geography()?;
    let region = |index| geography.region(geography.validator(index));
    let (seats, clients) = (geography.seats().iter(), geography.region(geography.client()));
    let mut text = match clients {
        Some(clients) => {
            let rows = seats.clone().map(|seat| [seat.index.to_string(), region(seat.index).unwrap_or("-").into()]);
            format!("{}\n\nClients are in {clients}.", table(["VALIDATOR", "REGION"], rows))
        }
        None => "There are no regions.".into(),
    };
    text += &rules(geography.rules()).unwrap_or_else(|| " No link is changed.".into());
    let json = json!({
        "validators": seats.map(|seat| json!({"index": seat.index, "region": region(seat.index)})).collect::<Vec<_>>(),
        "client_region": clients,
        "matrix": geography.matrix(),
        "link_rules": geography.rules(),
    });
    Ok(Report::new(json, text))
}

/// A paragraph, if there are any.
pub(super) fn rules(rules: &[LinkRule]) -> Option<String> {
    let lines: String = rules.iter().map(|rule| format!("\n  {rule}")).collect();
    (!lines.is_empty()).then(|| format!("\n\nChanged links:{lines}"))
}

fn milliseconds(duration: &Duration) -> f64 {
    duration.as_micros() as f64 / 1000.0
}

fn median(link: &MeasuredLink) -> Option<&Duration> {
    link.round_trips.get(link.round_trips.len() / 2)
}

fn json_of(link: &MeasuredLink, geography: &Geography) -> Value {
    json!({
        "from": link.from,
        "to": link.to,
        "from_region": geography.region(geography.validator(link.from)),
        "to_region": geography.region(geography.validator(link.to)),
        "expected_ms": milliseconds(&link.expected),
        "shortest_ms": link.round_trips.first().map(milliseconds),
        "median_ms": median(link).map(milliseconds),
        "sent": link.sent,
        "answered": link.round_trips.len(),
        "as_expected": link.is_as_expected(),
    })
}

fn cells(link: &MeasuredLink, geography: &Geography) -> [String; 7] {
    let end = |index| format!("{index} {}", geography.region(geography.validator(index)).unwrap_or_default());
    let time = |time: Option<&Duration>| time.map_or_else(|| "-".into(), |time| format!("{:.1}", milliseconds(time)));
    let verdict = match link.round_trips.first() {
        None => "no answer",
        Some(_) if link.is_as_expected() => "",
        Some(shortest) if *shortest > link.expected => "too slow",
        Some(_) => "too fast",
    };
    [
        end(link.from),
        end(link.to),
        time(Some(&link.expected)),
        time(link.round_trips.first()),
        time(median(link)),
        format!("{}/{}", link.sent.saturating_sub(link.round_trips.len()), link.sent),
        verdict.into(),
    ]
}
