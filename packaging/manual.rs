//! `pnrt-manual SHARE` writes man pages and shell completions into a folder such as `/usr/share`.
//!
//! It is a program of its own, since all code of `pnrt` is locked in memory. Cargo knows it as an
//! example, so that `cargo install` leaves it out.

#[allow(dead_code, reason = "only its command line is needed")]
#[path = "../src/bin/pnrt/main.rs"]
mod program;

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;
use program::Cli;

const COMPLETIONS: [(Shell, &str, &str); 3] = [
    (Shell::Bash, "bash-completion/completions", "pnrt"),
    (Shell::Fish, "fish/vendor_completions.d", "pnrt.fish"),
    (Shell::Zsh, "zsh/vendor-completions", "_pnrt"),
];

/// The end of each page.
const FURTHER: &str = r".SH FILES
.TP
.IR /etc/pnrt/device.toml , \ /etc/pnrt/tap.toml
The configurations of pnrt.service and pnrt\-tap.service.
.TP
.I /var/lib/pnrt
Their state: what a PLC has set, users, certificates and events.
.SH SEE ALSO
The manual is in
.IR /usr/share/doc/pnrt/docs ;
begin with
.IR install.md .
";

fn main() -> io::Result<()> {
    let share = std::env::args_os().nth(1).map(PathBuf::from);
    let share = share.ok_or(io::Error::other("usage: pnrt-manual SHARE"))?;
    for (shell, folder, name) in COMPLETIONS {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut Cli::command(), "pnrt", &mut script);
        let script = String::from_utf8_lossy(&script);
        let script = if shell == Shell::Bash { mend_bash(&script) } else { script.into() };
        create(&share.join(folder), name)?.write_all(script.as_bytes())?;
    }
    let mut command = Cli::command().disable_help_subcommand(true);
    command.build();
    write_pages(&command, &share.join("man/man1"))
}

/// clap's script offers hidden options, and offers options where a file is wanted.
fn mend_bash(script: &str) -> String {
    let command = Cli::command();
    let arguments = command.get_subcommands().flat_map(Command::get_arguments);
    let hidden = arguments.filter(|it| it.is_hide_set()).filter_map(|it| it.get_long());
    let hidden = String::from_iter(hidden.map(|name| format!("|--{name}")));
    let filter = format!(
        r#"
_pnrt_shown() {{
    local word words=()
    _pnrt "$@"
    for word in "${{COMPREPLY[@]}}"; do
        case $word in ''{hidden}) ;; -*) [[ $2 == -* ]] && words+=("$word") ;; *) words+=("$word") ;; esac
    done
    COMPREPLY=("${{words[@]}}")
}}
"#
    );
    script.replace("complete -F _pnrt ", "complete -F _pnrt_shown ") + &filter
}

fn write_pages(command: &Command, folder: &Path) -> io::Result<()> {
    let page = Man::new(command.clone()).source(concat!("pnrt ", env!("CARGO_PKG_VERSION")));
    let mut file = create(folder, &page.get_filename())?;
    let mut text = Vec::new();
    page.render(&mut text)?;
    // Its synopsis has the options without their values, so that of `--help` takes its place.
    let text = String::from_utf8_lossy(&text);
    let synopsis = text.lines().skip_while(|line| *line != ".SH SYNOPSIS").nth(1);
    let usage = command.clone().render_usage().to_string().replace('-', "\\-");
    let synopsis = synopsis.ok_or(io::Error::other("a page has no synopsis"))?;
    file.write_all(text.replacen(synopsis, usage.trim_start_matches("Usage: "), 1).as_bytes())?;
    file.write_all(FURTHER.as_bytes())?;
    let mut shown = command.get_subcommands().filter(|command| !command.is_hide_set());
    shown.try_for_each(|command| write_pages(command, folder))
}

fn create(folder: &Path, name: &str) -> io::Result<File> {
    fs::create_dir_all(folder)?;
    File::create(folder.join(name))
}
