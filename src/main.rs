//! pnrt
fn main() {}
