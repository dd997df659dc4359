//! The `pnrt` command.

fn main() -> std::process::ExitCode {
    pnrt::cli::main()
}
