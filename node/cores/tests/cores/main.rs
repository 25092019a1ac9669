//! The real cores of four validators, driven by hand. A, B and C are honest; Z's key also signs what a test wants.

mod activity;
mod authorization;
mod catch_up;
mod costs;
mod epochs;
mod fast_path;
mod imports;
mod journals;
mod layout;
mod net;
mod parking;
mod probe;
mod reads;
mod relay;
mod scripts;
mod settlement;
mod snapshots;
mod stalls;
mod unlock;
mod upgrades;
