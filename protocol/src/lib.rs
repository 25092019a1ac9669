//! The types and rules of the Cuttlefish ledger, without I/O.
