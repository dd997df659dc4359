//! The rivals that are crates. `pnrt-bench` starts them, and kills them.

mod device;
mod server;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

fn main() -> Result<()> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    match &Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        ["pnio", words, cpu, priority] => {
            device::run(words.parse()?, cpu.parse()?, priority.parse()?)
        }
        ["open62541", port, nodes] => server::run(port.parse()?, &std::fs::read_to_string(nodes)?),
        _ => Err("this program is for pnrt-bench; run scripts/bench".into()),
    }
}
