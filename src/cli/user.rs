//! `riffstore user`

use std::io::{self, IsTerminal};

use anyhow::{Context, bail};

use super::Status;
use super::output::{print, tell};
use crate::server::access::User as Entry;
use crate::server::access::secrets::{DigestSecret, PasswordHash, TokenHash};

#[derive(Debug, clap::Args)]
pub(super) struct User {
    /// Letters, digits, '-', '_', '.' and '@'
    #[arg(value_parser = |name: &str| Entry::check_name(name).map(|()| name.to_owned()))]
    name: String,

    /// Ask for a password, or read it from stdin, instead of making a token
    #[arg(long)]
    password: bool,

    /// Also add what FDSN's queryauth needs; it is a weaker hash of the password
    #[arg(long, requires = "password")]
    digest: bool,
}

impl User {
    pub fn run(self) -> anyhow::Result<Status> {
        let mut entry = format!("\n[[users]]\nname = \"{}\"", self.name);
        if self.password {
            let password = read_password()?;
            entry += &format!("\npassword = \"{}\"", PasswordHash::new(&password)?);
            if self.digest {
                entry += &format!("\ndigest = \"{}\"", DigestSecret::new(&self.name, &password));
            }
        } else {
            let (token, hash) = TokenHash::generate()?;
            tell(format_args!("the token of {}, which is not shown again: {token}", self.name));
            entry += &format!("\ntokens = [\"{hash}\"]");
        }
        print(entry)?;
        Ok(Status::Success)
    }
}

fn read_password() -> anyhow::Result<String> {
    let password = if io::stdin().is_terminal() {
        let (terminal, mut answers) = (console::Term::stderr(), Vec::new());
        for prompt in ["Password: ", "Again: "] {
            terminal.write_str(prompt)?;
            answers.push(terminal.read_secure_line()?);
        }
        answers.pop().filter(|again| answers.contains(again)).context("the two passwords differ")?
    } else {
        io::stdin().lines().next().transpose().context("cannot read the password")?.unwrap_or_default()
    };
    if password.is_empty() {
        bail!("the password is empty");
    }
    if password.contains(char::is_whitespace) {
        tell("SeedLink and CAPS cannot carry a password with a blank; it works with the other protocols");
    }
    Ok(password)
}
