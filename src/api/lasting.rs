//! The part of the public surface that `integration/compatibility/rust_api.py` cannot read from the sources: auto
//! traits, and what macros implement. It only has to compile.

use super::*;

fn is_send<T: Send + 'static>() {}
fn is_shared<T: Send + Sync + 'static>() {}
fn is_value<T: Value>() {}
fn is_data<T: Data>() {}
fn is_names<T: Names + ?Sized>() {}
fn is_setting<T: Into<Setting>>() {}

const _: fn(Octets<2>) -> [u8; 2] = |Octets(bytes)| bytes;

fn values_are_data<T: Value>() {
    is_data::<T>();
}

fn data_are_plain<T: Data>(data: T) -> [T; 2] {
    is_send::<T>();
    [data; 2]
}

macro_rules! each {
    ($check:ident: $($type:ty),*) => { $($check::<$type>();)* };
}

#[test]
fn the_types_keep_their_traits() {
    values_are_data::<u8>();
    data_are_plain(0u8);
    each!(is_send: Device, Tap, Reader<u8>, Writer<u8>);
    each!(is_shared: Running, Signals, Description, Module, Setting, Error, Event, Interrupt);
    each!(is_shared: Diagnosis, Severity, Refusal, Sample<u8>, Submodule, Timing, crate::Runtime);
    each!(is_value: bool, u8, u16, u32, u64, i8, i16, i32, i64, f32, f64, Octets<3>);
    each!(is_data: (), (u8,), [(f32, bool); 2], (u8, u8, u8, u8, u8, u8, u8, u8, u8, u8, u8, u8));
    each!(is_names: (), str, &str, String, [&str; 2], [String], Vec<String>, &Vec<&str>);
    each!(is_setting: bool, u8, u16, u32, i32, i64, f64, &str, String, &String, [u8; 2], Vec<f64>);
}
