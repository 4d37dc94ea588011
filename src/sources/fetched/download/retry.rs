//! Trying a download again.

use std::time::Duration;
use std::{io, thread};

/// Those before each further attempt, unless the server asks for more.
const PAUSES: [Duration; 3] = [Duration::from_millis(250), Duration::from_secs(1), Duration::from_secs(4)];

/// A server that asks for a longer one is not waited for.
const MAX_PAUSE: Duration = Duration::from_secs(60);

/// How long a server may be silent.
pub const MAX_SILENCE: Duration = Duration::from_secs(60);

/// How long one attempt may take.
pub const MAX_DURATION: Duration = Duration::from_secs(30 * 60);

pub struct Failure {
    cause: String,
    /// The least time after which another attempt may succeed. `None` if none will.
    pause: Option<Duration>,
}

impl Failure {
    pub fn lasting(cause: impl ToString) -> Self {
        Self { cause: cause.to_string(), pause: None }
    }

    pub fn passing(cause: impl ToString) -> Self {
        Self::until(Duration::ZERO, cause)
    }

    pub fn until(pause: Duration, cause: impl ToString) -> Self {
        Self { cause: cause.to_string(), pause: Some(pause) }
    }
}

/// An error of this machine, such as a full disk.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::lasting(error)
    }
}

pub fn persistently(mut attempt: impl FnMut() -> Result<(), Failure>) -> io::Result<()> {
    let mut pauses = PAUSES.into_iter();
    while let Err(Failure { cause, pause }) = attempt() {
        match pause.filter(|asked| *asked <= MAX_PAUSE).zip(pauses.next()) {
            Some((asked, usual)) => thread::sleep(asked.max(usual)),
            None => return Err(io::Error::other(cause)),
        }
    }
    Ok(())
}
