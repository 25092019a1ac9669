//! The built binary, used as people use it: every validator is a real process.

mod bad_input;
mod bench;
mod byzantine;
mod catch_up;
mod command_line;
mod committee;
mod confined;
mod contracts;
mod epochs;
mod files;
mod fixture;
mod gateway;
mod harness;
mod lifecycle;
mod manual;
mod migration;
mod overload;
mod own_hosts;
mod parties;
mod payments;
mod recovery;
mod scenarios;
mod sdk_examples;
mod simulate;
mod storage;
mod wallet;
