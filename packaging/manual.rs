//! `pnrt-manual SHARE` writes man pages and shell completions into a folder such as `/usr/share`.
//!
//! It is a program of its own, since all code of `pnrt` is locked in memory.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;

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
        let mut file = create(&share.join(folder), name)?;
        clap_complete::generate(shell, &mut pnrt::cli::command(), "pnrt", &mut file);
    }
    let mut command = pnrt::cli::command().disable_help_subcommand(true);
    command.build();
    write_pages(&command, &share.join("man/man1"))
}

fn write_pages(command: &Command, folder: &Path) -> io::Result<()> {
    let page = Man::new(command.clone()).source(concat!("pnrt ", env!("CARGO_PKG_VERSION")));
    let mut file = create(folder, &page.get_filename())?;
    page.render(&mut file)?;
    file.write_all(FURTHER.as_bytes())?;
    let mut shown = command.get_subcommands().filter(|command| !command.is_hide_set());
    shown.try_for_each(|command| write_pages(command, folder))
}

fn create(folder: &Path, name: &str) -> io::Result<File> {
    fs::create_dir_all(folder)?;
    File::create(folder.join(name))
}
