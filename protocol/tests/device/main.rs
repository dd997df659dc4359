//! The device in virtual time. Expected bytes and codes are written out, so that a wrong constant
//! cannot confirm itself.

#![allow(clippy::unwrap_used)]

mod alarms;
mod connect;
mod controller;
mod isolation;
mod lifecycle;
mod modules;
mod mutation;
mod plc;
mod plugging;
mod rig;
mod round_trips;
mod rpc;
mod samples;
mod sharing;
mod state;
mod station;
