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
mod error;
mod experiment;
mod generator;
mod jobs;
mod lane;
mod metrics;
mod observer;
mod pacer;
mod recorder;
mod report;
mod schedule;
mod search;
mod settings;
mod treasury;
mod workload;

pub use error::BenchError;
pub use experiment::{Experiment, Trial};
pub use generator::{Generator, Progress, Stopper};
pub use metrics::Metrics;
pub use report::{Change, Comparison, Latency, Part, Point, Report, Run, Verification};
pub use settings::{MAX_RATE, Settings, check_run};
pub use workload::{Mix, Strategy, Workload};
