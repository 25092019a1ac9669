//! An open-loop load generator that is an honest client: it signs in the timed window, verifies all that it is sent,
//! and counts an operation only once it is final.
//!
//! ```no_run
//! use cuttlefish_bench::{Generator, Settings, Workload};
//! use std::time::Duration;
//!
//! # use cuttlefish_client::wallet::Spender;
//! # async fn measure(spender: Spender, dave: cuttlefish_protocol::Address) -> Result<(), Box<dyn std::error::Error>> {
//! let mut generator = Generator::new(spender, dave, Settings::new(Workload::Transfer.into()))?;
//! let run = generator.run(1000.0, Duration::from_secs(20)).await;
//! generator.return_funds().await?;
//! println!("median {} ms", run?.latency_ms.p50);
//! # Ok(())
//! # }
//! ```

mod blueprint;
pub mod consensus;
mod contention;
mod error;
pub mod experiment;
mod generator;
mod jobs;
mod lane;
mod metrics;
mod observer;
mod pacer;
mod plan;
mod recorder;
mod recovery;
mod report;
mod schedule;
mod search;
mod settings;
mod stake;
mod stop;
mod treasury;
mod workload;

pub use contention::{Experiment, Trial};
pub use error::BenchError;
pub use generator::{Generator, Progress};
pub use metrics::Metrics;
pub use plan::{Partial, Plan, Rates};
pub use recovery::{Recovered, has_funds_out, recover_funds};
pub use report::{Build, Change, Comparison, Latency, Machine, Part, Point, Report, Run, Verdict, Verification};
pub use settings::{MAX_RATE, Settings, check_run};
pub use stop::Stopper;
pub use workload::{Mix, Strategy, Workload};
