//! `pnrt user`.

use std::io::{self, BufRead, IsTerminal, Read};

use pnrt_access::{Role, Users};

use super::state::Device;
use super::{Failure, say};

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Add a user. The password is asked for, or is the first line of standard input
    Add {
        /// The user's name
        name: String,
        #[command(flatten)]
        device: Device,
        /// One or more of: observer, operator, engineer, supervisor, configure-admin, security-admin
        #[arg(
            long = "role",
            value_name = "ROLE",
            value_delimiter = ',',
            default_value = "observer"
        )]
        roles: Vec<Role>,
    },
    /// Remove a user
    Remove {
        /// The user's name
        name: String,
        #[command(flatten)]
        device: Device,
    },
    /// List the users and their roles
    List(Device),
    /// Change a user's password. It is asked for, or is the first line of standard input
    Passwd {
        /// The user's name
        name: String,
        #[command(flatten)]
        device: Device,
    },
}

pub(super) fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Add { name, device, roles } => {
            let directory = device.directory()?;
            let mut users = Users::open(&directory)?;
            users.check_new(&name)?;
            users.add(&name, roles.into_iter().collect(), &password()?)?;
            say(format_args!("added {name} in {}", directory.display()))?;
        }
        Command::Remove { name, device } => {
            Users::open(&device.existing_directory()?)?.remove(&name)?;
            say(format_args!("removed {name}"))?;
        }
        Command::List(device) => {
            let users = Users::open(&device.existing_directory()?)?.all()?;
            let width = users.keys().map(|name| name.chars().count()).max().unwrap_or_default();
            for (name, user) in users {
                say(format_args!("{name:width$}  {}", user.role_names()))?;
            }
        }
        Command::Passwd { name, device } => {
            let mut users = Users::open(&device.existing_directory()?)?;
            let user = users.get(&name)?;
            users.set_password(&name, &user, &password()?)?;
            say(format_args!("changed the password of {name}"))?;
        }
    }
    Ok(())
}

fn password() -> Result<String, Failure> {
    let unreadable = |error| format!("cannot read the password: {error}; give one line of UTF-8");
    if io::stdin().is_terminal() {
        let ask = |prompt| rpassword::prompt_password(prompt).map_err(unreadable);
        let password = ask("Password: ")?;
        if password != ask("The same again: ")? {
            return Err("the two passwords differ; try again".into());
        }
        return Ok(password);
    }
    let mut line = Vec::new();
    io::stdin().lock().take(4096).read_until(b'\n', &mut line).map_err(unreadable)?;
    pnrt_text::first_line(&line)
        .map_err(|error| format!("cannot read the password: {error}").into())
}
