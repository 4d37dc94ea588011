//! How grave a finding was when a baseline recorded it.

use serde::{Deserialize, Serialize};

use crate::diagnostic::{Finding, Reach, Severity};

/// A severity and a reach, from the mildest to the gravest. An entry covers the findings that are no graver than it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Gravity {
    Warning,
    Error,
    ErrorNow,
    /// An entry of version 1, which does not tell.
    Any,
}

impl Gravity {
    pub fn of(finding: &Finding) -> Self {
        // A quick run cannot tell what is switched off, and a warning is as grave wherever it stands.
        match finding.severity {
            Severity::Error if finding.reach == Some(Reach::Now) => Self::ErrorNow,
            Severity::Warning => Self::Warning,
            Severity::Error => Self::Error,
        }
    }
}
