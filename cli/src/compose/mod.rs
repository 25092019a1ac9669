//! `cuttlefish compose`.

use crate::{help::examples, output::Report, testnet::committee_size};
use anyhow::Result;
use cuttlefish_testnet::internal::DEFAULT_VALIDATORS;
use serde_json::json;

const ONE_HOST: &str = include_str!("one_host.template");
const SWARM: &str = include_str!("swarm.template");
const FIRST_PORT: usize = 9000;

/// Print a Docker Compose file, or a Swarm stack
///
/// Save it at the root of a checkout, whose docker/ and grafana/ it uses.
#[derive(clap::Args)]
#[command(after_help = examples(&[
    "compose --validators 7 > docker-compose.yml",
    "compose --swarm --load-generators 3 > stack.yml",
]))]
pub struct Command {
    /// How many validators the network has
    #[arg(long, value_name = "N", default_value_t = DEFAULT_VALIDATORS, value_parser = committee_size)]
    validators: usize,
    /// How many load generators run side by side, each with an account of its own
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(0..=64))]
    load_generators: u8,
    /// For `docker stack deploy`: a host for each validator, and keys as secrets
    #[arg(long)]
    swarm: bool,
}

impl Command {
    pub fn run(self) -> Result<Report> {
        let file = self.render();
        Ok(Report::new(json!({"file": file}), file.trim_end()))
    }

    /// Repeats the lines from `@each KIND` to `@end` for each of that kind, and fills in the `@name@`s.
    fn render(&self) -> String {
        let mut parts = if self.swarm { SWARM } else { ONE_HOST }.split("@each ");
        let mut file = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            let (block, after) = part.split_once("@end\n").expect("every block of a template ends");
            let (kind, lines) = block.split_once('\n').expect("a block has lines");
            let count = if kind == "validator" { self.validators } else { self.load_generators.into() };
            for index in 0..count {
                file +=
                    &lines.replace("@index@", &index.to_string()).replace("@port@", &(FIRST_PORT + index).to_string());
            }
            file += after;
        }
        file.replace("@validators@", &self.validators.to_string())
            .replace("@loads@", &self.load_generators.to_string())
            .replace("@version@", env!("CARGO_PKG_VERSION"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_file_at_the_root_is_the_default() {
        let default = Command { validators: DEFAULT_VALIDATORS, load_generators: 1, swarm: false }.render();
        assert!(
            default == include_str!("../../../docker-compose.yml"),
            "run `cuttlefish compose > docker-compose.yml`"
        );
    }

    #[test]
    fn other_sizes_name_each_service_and_leave_nothing_unfilled() {
        for swarm in [false, true] {
            let file = Command { validators: 7, load_generators: 2, swarm }.render();
            let has = |name: &str| file.contains(&format!("\n  {name}:\n"));
            assert!(has("validator-6") && !has("validator-7") && has("load-1") && !has("load-2"));
            assert!(file.contains("9006") && !file.contains('@'));
        }
    }
}
