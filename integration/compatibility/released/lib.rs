//! The examples of the first release, which have to compile as they are. Never edit them.

#![allow(dead_code, clippy::all)]

mod conveyor;
mod listen;
mod scale;
