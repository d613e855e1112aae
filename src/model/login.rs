//! How a client says who it is.

use std::fmt;

/// A login. Printing it shows no secret.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Login {
    /// A user's name and password.
    Password {
        /// The name.
        user: String,
        /// The password.
        password: String,
    },
    /// A token, which stands for its user.
    Token(String),
}

impl Login {
    pub(crate) fn password(user: &str, password: &str) -> Self {
        Self::Password { user: user.to_owned(), password: password.to_owned() }
    }
}

impl fmt::Debug for Login {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Password { user, .. } => write!(f, "the password of {:?}", user.chars().take(64).collect::<String>()),
            Self::Token(_) => f.write_str("a token"),
        }
    }
}
