//! Code actions: repairs, ignore comments and annotations.

use lsp_types::request::ApplyWorkspaceEdit;
use lsp_types::{
    ApplyWorkspaceEditParams, CodeAction, CodeActionOrCommand, CodeActionParams, Command, Diagnostic,
    ExecuteCommandParams, TextDocumentPositionParams, VersionedTextDocumentIdentifier, WorkspaceEdit,
};
use serde_json::{Value, json};

use super::diagnostics;
use super::documents::Document;
use super::lines::Lines;
use super::requests::{Answer, Responder, parse};
use super::transport::Refusal;
use crate::diagnostic::{Finding, Fix, Source};
use crate::lower::lower;
use crate::repair::ignore_comments;

const QUICK_FIX: &str = "quickfix";
const REWRITE: &str = "refactor.rewrite";
const FIX_ALL: &str = "source.fixAll.nixty";
pub const KINDS: [&str; 3] = [QUICK_FIX, REWRITE, FIX_ALL];

/// Makes an edit, for a client that takes commands only. Its arguments are the document and the edit.
pub const APPLY: &str = "nixty.apply";

/// The most bytes of code in a title.
const TITLE: usize = 60;

pub fn takes_literals(client: &Value) -> bool {
    client["textDocument"]["codeAction"]["codeActionLiteralSupport"].is_object()
}

impl Responder<'_> {
    /// In the form that the client can carry out.
    pub fn code_actions(&self, params: &CodeActionParams) -> Answer<Vec<CodeActionOrCommand>> {
        let uri = &params.text_document.uri;
        let is_known = |document: &&Document| document.is_current && self.prepared.is_for(&document.path);
        let Some(document) = self.documents.open.get(uri).filter(is_known) else { return Ok(None) };
        let can_prefer = self.client["textDocument"]["codeAction"]["isPreferredSupport"] == true;
        let offer = |action: CodeAction| {
            if takes_literals(self.client) {
                return Some(CodeAction { is_preferred: action.is_preferred.filter(|_| can_prefer), ..action }.into());
            }
            let arguments = vec![json!({ "uri": uri, "version": document.version }), json!(action.edit)];
            let command = Command::new(action.title, APPLY.to_owned(), Some(arguments));
            (self.client["workspace"]["applyEdit"] == true).then(|| command.into())
        };
        Ok(Some(self.actions(params, document)?.into_iter().filter_map(offer).collect()))
    }

    pub fn execute(&self, ExecuteCommandParams { command, arguments, .. }: ExecuteCommandParams) -> Answer<()> {
        if command != APPLY {
            return Err(format!("nixty has no command `{command}`").into());
        }
        let (VersionedTextDocumentIdentifier { uri, version }, edit) = parse(arguments.into())?;
        if self.documents.open.get(&uri).is_none_or(|document| document.version != version) {
            return Err("the document has changed since this edit was offered".to_owned().into());
        }
        self.wire.ask::<ApplyWorkspaceEdit>(ApplyWorkspaceEditParams { label: None, edit })?;
        Ok(None)
    }

    fn actions(&self, params: &CodeActionParams, document: &Document) -> Result<Vec<CodeAction>, Refusal> {
        let (uri, session) = (&params.text_document.uri, &self.prepared.session);
        let only = params.context.only.as_ref();
        let is_asked_for = |kind: &str| {
            only.is_some_and(|it| it.iter().any(|it| format!("{kind}.").starts_with(&format!("{}.", it.as_str()))))
        };
        let is_wanted = |kind| only.is_none() || is_asked_for(kind);
        let found = match &document.published {
            Some(published) => published.clone(),
            None => diagnostics::check(session, self.documents, document, self.uses_baseline, Vec::new())
                .unwrap_or_default(),
        };
        let lines = Lines::new(&document.text, self.documents.encoding);
        let action = |title, kind: &'static str, fixes: &[Fix], about: Option<&Diagnostic>| CodeAction {
            title,
            kind: Some(kind.into()),
            diagnostics: about.map(|diagnostic| vec![diagnostic.clone()]),
            edit: Some(WorkspaceEdit::new([(uri.clone(), fixes.iter().map(|fix| lines.edit(fix)).collect())].into())),
            ..CodeAction::default()
        };
        let mut actions = Vec::new();

        let is_near = |it: &Diagnostic| {
            it.range.start.line <= params.range.end.line && params.range.start.line <= it.range.end.line
        };
        let (shown, near): (Vec<_>, Vec<_>) =
            found.iter().filter(|(it, _)| is_wanted(QUICK_FIX) && is_near(it)).cloned().unzip();
        for (diagnostic, fix) in shown.iter().zip(&near).filter_map(|(it, finding)| Some((it, finding.fix.clone()?))) {
            actions.push(CodeAction {
                is_preferred: Some(true),
                ..action(title(&fix), QUICK_FIX, &[fix], Some(diagnostic))
            });
        }
        if !near.is_empty() {
            let comments = ignore_comments(&Source::new(document.path.clone(), document.text.clone()), &near);
            for ((diagnostic, finding), fix) in shown.iter().zip(&near).zip(comments) {
                let title = format!("Ignore `{}` here", finding.rule.code());
                actions.extend(fix.map(|fix| action(title, QUICK_FIX, &[fix], Some(diagnostic))));
            }
        }
        if is_wanted(REWRITE) {
            let at = TextDocumentPositionParams::new(params.text_document.clone(), params.range.start);
            let fixes = Vec::from_iter(self.query(&at, |query, _| query.annotation())?);
            // An annotation is a promise, which the code may not be able to keep.
            if self.gain(document, &fixes).is_some() {
                actions.push(action("Annotate with the inferred type".to_owned(), REWRITE, &fixes, None));
            }
        }
        if is_asked_for(FIX_ALL) {
            let fixes =
                Fix::compatible(found.iter().filter_map(|(_, finding)| Finding::sure_fix(finding)).cloned().collect());
            if self.gain(document, &fixes).is_some_and(|gain| gain >= fixes.len()) {
                actions.push(action("Make all sure repairs".to_owned(), FIX_ALL, &fixes, None));
            }
        }
        Ok(actions)
    }

    /// How many findings `fixes` take away; `None` if there are no fixes, or if they do harm.
    fn gain(&self, document: &Document, fixes: &[Fix]) -> Option<usize> {
        let project = self.project_of(&document.path).filter(|_| !fixes.is_empty())?;
        let mut text = document.text.clone();
        for fix in fixes.iter().rev() {
            text.get(fix.span.range())?;
            text.replace_range(fix.span.range(), &fix.replacement);
        }
        let [old, new] = [document.text.clone(), text].map(|text| lower(document.path.clone(), text.into_bytes()));
        project.check(&old).findings.len().checked_sub(project.check(&new).findings.len()).filter(|_| !new.is_broken)
    }
}

fn title(fix: &Fix) -> String {
    let code = fix.replacement.split_whitespace().collect::<Vec<_>>().join(" ");
    let code = if code.len() > TITLE { format!("{}…", &code[..code.floor_char_boundary(TITLE)]) } else { code };
    match fix.span.start == fix.span.end {
        _ if code.is_empty() => "Remove it".to_owned(),
        true => format!("Insert `{code}`"),
        false => format!("Change to `{code}`"),
    }
}
