//! The Cuttlefish SDK: quorum driver, wallet, light client and load generator.
