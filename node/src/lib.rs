//! The Cuttlefish validator.
