//! Copies the product's lock-free sources, with loom's atomics in place of the real ones.

use std::path::Path;
use std::{env, fs};

const SOURCES: [(&str, &str); 2] = [
    ("ring.rs", "../../crates/process-image/src/ring.rs"),
    ("feed.rs", "../../crates/signals/src/feed.rs"),
];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    for (name, source) in SOURCES {
        println!("cargo::rerun-if-changed={source}");
        let text = fs::read_to_string(source)?;
        assert!(text.contains("std::sync::atomic"), "{source} has no atomics to replace");
        // Without their own tests, and without the comments that an included file may not have.
        let lines = text.lines().take_while(|line| *line != "#[cfg(test)]");
        let text = Vec::from_iter(lines.filter(|line| !line.starts_with("//!"))).join("\n");
        let text = text.replace("std::sync::atomic", "loom::sync::atomic");
        fs::write(Path::new(&env::var("OUT_DIR")?).join(name), text)?;
    }
    Ok(())
}
