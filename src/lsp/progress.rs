//! Telling the user that work is under way.

use std::io;
use std::sync::atomic::{AtomicU32, Ordering};

use lsp_types::request::WorkDoneProgressCreate;
use lsp_types::{
    NumberOrString, ProgressParams, ProgressParamsValue, WorkDoneProgress, WorkDoneProgressBegin,
    WorkDoneProgressCreateParams, notification,
};

use super::transport::Wire;

/// The display of one kind of work.
#[derive(Default)]
pub struct Progress {
    pub is_supported: bool,
    token: Option<NumberOrString>,
}

impl Progress {
    /// Does nothing if it has begun already.
    pub fn begin(&mut self, title: &str, wire: &Wire) -> io::Result<()> {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        if !self.is_supported || self.token.is_some() {
            return Ok(());
        }
        let token = NumberOrString::String(format!("nixty {}", COUNT.fetch_add(1, Ordering::Relaxed)));
        self.token = Some(token.clone());
        wire.ask::<WorkDoneProgressCreate>(WorkDoneProgressCreateParams { token: token.clone() })?;
        let begin = WorkDoneProgressBegin { title: title.to_owned(), ..Default::default() };
        tell(token, WorkDoneProgress::Begin(begin), wire)
    }

    pub fn end(&mut self, wire: &Wire) -> io::Result<()> {
        self.token.take().map_or(Ok(()), |token| tell(token, WorkDoneProgress::End(Default::default()), wire))
    }
}

fn tell(token: NumberOrString, step: WorkDoneProgress, wire: &Wire) -> io::Result<()> {
    wire.notify::<notification::Progress>(ProgressParams { token, value: ProgressParamsValue::WorkDone(step) })
}
