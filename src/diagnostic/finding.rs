//! One reported mistake.

use std::sync::Arc;

use super::{Rule, Source, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
pub enum Severity {
    /// Fails for a value that a declaration allows, or names something a partly known set lacks.
    Warning,
    /// Fails whenever it is reached, or breaks an annotation.
    Error,
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Self::Error => "error",
            Self::Warning => "warning",
        }
    }
}

/// When a fault strikes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reach {
    /// An output meets it.
    Now,
    /// The outputs read its file, but a condition keeps them from it.
    SwitchedOff,
    /// Nothing in the project can force it.
    Unused,
}

impl Reach {
    /// What the finding's own help does not say already.
    pub fn remark(self) -> Option<&'static str> {
        match self {
            Self::Now => None,
            Self::SwitchedOff => Some("switched off"),
            Self::Unused => Some("unused"),
        }
    }
}

/// A second place that explains a finding, possibly in another file.
#[derive(Clone, Debug)]
pub struct Label {
    pub source: Arc<Source>,
    pub span: Span,
    pub message: String,
}

/// An edit to the finding's own file that probably repairs it.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Fix {
    pub span: Span,
    pub replacement: String,
    /// Whether it is the only thing that the author can have meant.
    pub is_sure: bool,
}

/// A mistake in the file being checked.
#[derive(Clone, Debug)]
pub struct Finding {
    pub rule: Rule,
    pub severity: Severity,
    pub span: Span,
    /// One line that stands on its own.
    pub message: String,
    /// A few words to print under `span`.
    pub caption: Option<String>,
    pub labels: Vec<Label>,
    pub help: Option<String>,
    pub fix: Option<Fix>,
    /// Known only at the end of a run, if at all.
    pub reach: Option<Reach>,
}

impl Finding {
    pub fn error(rule: Rule, span: Span, message: impl Into<String>) -> Self {
        Self {
            rule,
            severity: Severity::Error,
            span,
            message: message.into(),
            caption: None,
            labels: Vec::new(),
            help: None,
            fix: None,
            reach: None,
        }
    }

    pub fn warning(rule: Rule, span: Span, message: impl Into<String>) -> Self {
        Self::error(rule, span, message).with_severity(Severity::Warning)
    }

    pub fn with_severity(self, severity: Severity) -> Self {
        Self { severity, ..self }
    }

    pub fn with_caption(self, caption: impl Into<String>) -> Self {
        Self { caption: Some(caption.into()), ..self }
    }

    pub fn with_label(mut self, source: &Arc<Source>, span: Span, message: impl Into<String>) -> Self {
        self.labels.push(Label { source: Arc::clone(source), span, message: message.into() });
        self
    }

    pub fn with_help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// Adds "did you mean" to the message, with the edit that puts `name` at the finding's span.
    pub fn suggesting(mut self, name: Option<&str>) -> Self {
        if let Some(name) = name {
            self.message = format!("{}; did you mean `{name}`?", self.message);
            self.fix = Some(Fix::replacing(self.span, name));
        }
        self
    }
}
