//! A campaign without building the whole node: `cargo run --release -p cuttlefish-simulator --example search 0 999`.
//! With one seed instead of two, it prints that seed's trace.

use cuttlefish_simulator::{Options, search, simulate};
use std::{error::Error, process::ExitCode};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let seeds: Vec<u64> = std::env::args().skip(1).map(|seed| seed.parse()).collect::<Result<_, _>>()?;
    let passed = match seeds[..] {
        [seed] => simulate(seed, Options::default(), Some(&mut |line| println!("{line}"))).violation.is_none(),
        [first, last] => {
            let campaign = search(first..=last, Options::default(), |run| {
                run.violation.iter().for_each(|violation| println!("seed {}: {violation}", run.seed));
            });
            campaign.coverage.counts().for_each(|(path, count)| println!("{path:34} {count}"));
            let (runs, events, seconds) = (campaign.runs, campaign.events, campaign.simulated_ms / 1000);
            println!("{runs} runs, {events} events, {seconds} s simulated, {} failures", campaign.failures.len());
            campaign.passed()
        }
        _ => return Err("give one seed, or the first and the last".into()),
    };
    Ok(if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
