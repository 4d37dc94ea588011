//! The editor's questions, and the answers, in the protocol's terms.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use lsp_server::ErrorCode;
use lsp_types::request::{self, Request};
use lsp_types::{
    CompletionItem, CompletionItemKind, CompletionList, Documentation, Hover, HoverContents, InlayHint, InlayHintKind,
    InlayHintParams, MarkupContent, MarkupKind, ParameterInformation, ParameterLabel, SignatureHelp,
    SignatureInformation, TextDocumentPositionParams, TextEdit,
};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::actions::{APPLY, KINDS, takes_literals};
use super::documents::Documents;
use super::following::Prepared;
use super::lines::Lines;
use super::query::{Candidate, Kind, Query, Signature, Summary};
use super::settings::Settings;
use super::transport::{Refusal, Wire};
use super::values::Values;
use crate::project::Project;

pub struct Responder<'s> {
    pub prepared: &'s Prepared,
    pub documents: &'s Documents,
    pub folders: &'s [PathBuf],
    pub client: &'s Value,
    pub settings: &'s Settings,
    pub uses_baseline: bool,
    pub wire: &'s Wire,
    pub values: Option<&'s Values>,
    pub is_cancelled: &'s (dyn Fn() -> bool + Sync),
}

pub type Answer<T> = Result<Option<T>, Refusal>;

pub fn parse<P: DeserializeOwned>(params: Value) -> Result<P, Refusal> {
    serde_json::from_value(params).map_err(|error| Refusal(ErrorCode::InvalidParams, error.to_string()))
}

/// The requests that [`Responder::answer`] knows, as `initialize` announces them.
pub fn capabilities(client: &Value) -> Value {
    let can_prepare = client["textDocument"]["rename"]["prepareSupport"] == true;
    json!({
        "hoverProvider": true,
        "completionProvider": { "triggerCharacters": [".", "/", "\""], "resolveProvider": true },
        "signatureHelpProvider": { "triggerCharacters": [" "] },
        "inlayHintProvider": true,
        "definitionProvider": true,
        "referencesProvider": true,
        "documentHighlightProvider": true,
        "renameProvider": if can_prepare { json!({ "prepareProvider": true }) } else { json!(true) },
        "documentSymbolProvider": true,
        "workspaceSymbolProvider": true,
        "codeActionProvider": if takes_literals(client) { json!({ "codeActionKinds": KINDS }) } else { json!(true) },
        "executeCommandProvider": { "commands": [APPLY] },
        "documentFormattingProvider": true,
    })
}

impl Responder<'_> {
    pub fn answer(&self, method: &str, params: Value) -> Result<Value, Refusal> {
        Ok(match method {
            request::HoverRequest::METHOD => json!(self.hover(&parse(params)?)?),
            request::Completion::METHOD => json!(self.completion(&parse(params)?)?),
            request::ResolveCompletionItem::METHOD => json!(self.resolve(parse(params)?)?),
            request::SignatureHelpRequest::METHOD => json!(self.signature_help(&parse(params)?)?),
            request::InlayHintRequest::METHOD => json!(self.inlay_hints(parse(params)?)?),
            request::GotoDefinition::METHOD => json!(self.definition(&parse(params)?)?),
            request::References::METHOD => json!(self.references(&parse(params)?)?),
            request::DocumentHighlightRequest::METHOD => json!(self.highlights(&parse(params)?)?),
            request::PrepareRenameRequest::METHOD => json!(self.prepare_rename(&parse(params)?)?),
            request::Rename::METHOD => json!(self.rename(&parse(params)?)?),
            request::DocumentSymbolRequest::METHOD => json!(self.document_symbols(&parse(params)?)),
            request::WorkspaceSymbolRequest::METHOD => json!(self.workspace_symbols(&parse(params)?)),
            request::CodeActionRequest::METHOD => json!(self.code_actions(&parse(params)?)?),
            request::ExecuteCommand::METHOD => json!(self.execute(parse(params)?)?),
            request::Formatting::METHOD => json!(self.format(&parse(params)?)?),
            _ => return Err(Refusal(ErrorCode::MethodNotFound, format!("nixty does not answer `{method}`"))),
        })
    }

    /// `None` while it is being followed, or if it is faulty. That is shown once, with the diagnostics.
    pub fn project_of(&self, path: &Path) -> Option<Arc<Project>> {
        self.prepared.is_for(path).then(|| self.prepared.session.project_of(path).ok())?
    }

    pub fn query<T>(&self, at: &TextDocumentPositionParams, ask: impl FnOnce(Query, &Lines) -> Option<T>) -> Answer<T> {
        let Some(document) = self.documents.open.get(&at.text_document.uri) else { return Ok(None) };
        let workspace = &match self.project_of(&document.path) {
            Some(project) => Arc::clone(&project.workspace),
            None => self.prepared.session.lone_workspace(&document.path),
        };
        let lines = Lines::new(&document.text, self.documents.encoding);
        let (path, text, offset) = (&document.path, &document.text, lines.offset(at.position));
        let (read, is_cancelled) = (&self.documents.reader(), self.is_cancelled);
        Ok(ask(Query { workspace, path, text, offset, read, values: self.values, is_cancelled }, &lines))
    }

    fn hover(&self, at: &TextDocumentPositionParams) -> Answer<Hover> {
        let formats = &self.client["textDocument"]["hover"]["contentFormat"];
        self.query(at, |query, lines| {
            let (span, summary) = query.hover()?;
            Some(Hover { contents: HoverContents::Markup(markup(&summary, formats)), range: Some(lines.range(span)) })
        })
    }

    fn completion(&self, at: &TextDocumentPositionParams) -> Answer<CompletionList> {
        self.query(at, |query, lines| {
            let found = query.completions()?;
            let range = lines.range(found.span);
            let item = |(rank, Candidate { name, code, kind, ty }): (usize, _)| CompletionItem {
                kind: Some(match kind {
                    Kind::Function => CompletionItemKind::FUNCTION,
                    Kind::Attribute => CompletionItemKind::FIELD,
                    Kind::Variable => CompletionItemKind::VARIABLE,
                    Kind::Value => CompletionItemKind::ENUM_MEMBER,
                    Kind::Keyword => CompletionItemKind::KEYWORD,
                    Kind::File => CompletionItemKind::FILE,
                    Kind::Folder => CompletionItemKind::FOLDER,
                }),
                sort_text: Some(format!("{rank:04}")),
                label: name,
                detail: ty,
                text_edit: Some(TextEdit::new(range, code).into()),
                data: matches!(kind, Kind::Function | Kind::Attribute | Kind::Variable).then(|| json!(at)),
                ..CompletionItem::default()
            };
            Some(CompletionList {
                is_incomplete: found.is_partial || !self.prepared.is_for(query.path),
                items: found.candidates.into_iter().enumerate().map(item).collect(),
            })
        })
    }

    fn resolve(&self, mut item: CompletionItem) -> Result<CompletionItem, Refusal> {
        let formats = &self.client["textDocument"]["completion"]["completionItem"]["documentationFormat"];
        let Some(at) = item.data.clone() else { return Ok(item) };
        let summary = self.query(&parse(at)?, |query, _| query.candidate(&item.label))?;
        item.documentation = summary.map(|summary| Documentation::MarkupContent(markup(&summary, formats)));
        Ok(item)
    }

    fn signature_help(&self, at: &TextDocumentPositionParams) -> Answer<SignatureHelp> {
        let wishes = &self.client["textDocument"]["signatureHelp"]["signatureInformation"];
        let takes_offsets = wishes["parameterInformation"]["labelOffsetSupport"] == true;
        let information = |Signature { label, parameters }| {
            let line = Lines::new(&label, self.documents.encoding);
            let parameter = |bytes: std::ops::Range<usize>| match takes_offsets {
                true => {
                    ParameterLabel::LabelOffsets([bytes.start, bytes.end].map(|it| line.position(it as u32).character))
                }
                false => ParameterLabel::Simple(label[bytes].to_owned()),
            };
            let parameters =
                parameters.into_iter().map(|it| ParameterInformation { label: parameter(it), documentation: None });
            SignatureInformation {
                parameters: Some(parameters.collect()),
                label,
                documentation: None,
                active_parameter: None,
            }
        };
        self.query(at, |query, _| {
            let (signatures, index) = query.signatures()?;
            let signatures = signatures.into_iter().map(information).collect();
            Some(SignatureHelp { signatures, active_signature: Some(0), active_parameter: Some(index as u32) })
        })
    }

    fn inlay_hints(&self, InlayHintParams { text_document, range, .. }: InlayHintParams) -> Answer<Vec<InlayHint>> {
        self.query(&TextDocumentPositionParams::new(text_document, range.start), |query, lines| {
            let hint = |(offset, ty)| InlayHint {
                position: lines.position(offset),
                label: format!(":: {ty}").into(),
                kind: Some(InlayHintKind::TYPE),
                padding_left: Some(true),
                padding_right: None,
                text_edits: None,
                tooltip: None,
                data: None,
            };
            Some(query.hints(lines.span(range)).into_iter().map(hint).collect())
        })
    }
}

/// Markdown, if that is among the client's `formats`.
fn markup(summary: &Summary, formats: &Value) -> MarkupContent {
    let is_markdown = formats.as_array().is_some_and(|formats| formats.contains(&json!(MarkupKind::Markdown)));
    let code = |language, code: &str| {
        // A fence is longer than any run of backticks within it.
        let fence = "`".repeat(code.split(|it| it != '`').map(str::len).fold(2, usize::max) + 1);
        if is_markdown { format!("{fence}{language}\n{code}\n{fence}") } else { code.to_owned() }
    };
    let pieces = summary.code.iter().map(|(heading, piece)| format!("{heading}\n{}", code("nix", piece)));
    let parts = [code("", &summary.signature)].into_iter().chain(pieces).chain(summary.description.clone());
    MarkupContent {
        kind: if is_markdown { MarkupKind::Markdown } else { MarkupKind::PlainText },
        value: parts.collect::<Vec<_>>().join("\n\n"),
    }
}
