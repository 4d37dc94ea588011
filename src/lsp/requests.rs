//! The editor's questions, and the answers, in the protocol's terms.

use lsp_server::ErrorCode;
use lsp_types::request::{CodeActionRequest, Completion, GotoDefinition, HoverRequest, Request, ResolveCompletionItem};
use lsp_types::{
    CodeAction, CodeActionKind, CodeActionParams, CompletionItem, CompletionItemKind, CompletionList, Documentation,
    Hover, HoverContents, Location, MarkupContent, MarkupKind, TextDocumentPositionParams, TextEdit, WorkspaceEdit,
};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::documents::Documents;
use super::lines::Lines;
use super::query::{Candidate, Kind, Query, Summary};
use super::transport::Refusal;
use super::{diagnostics, uri};
use crate::project::Session;

pub struct Responder<'s> {
    pub session: &'s Session,
    pub documents: &'s Documents,
    pub client: &'s Value,
    pub uses_baseline: bool,
}

type Answer<T> = Result<Option<T>, Refusal>;

pub fn parse<P: DeserializeOwned>(mut params: Value) -> Result<P, Refusal> {
    if let Some(Value::String(uri)) = params.pointer_mut("/textDocument/uri") {
        uri::mend(uri);
    }
    serde_json::from_value(params).map_err(|error| Refusal(ErrorCode::InvalidParams, error.to_string()))
}

impl Responder<'_> {
    pub fn answer(&self, method: &str, params: Value) -> Result<Value, Refusal> {
        Ok(match method {
            HoverRequest::METHOD => json!(self.hover(&parse(params)?)?),
            GotoDefinition::METHOD => json!(self.definition(&parse(params)?)?),
            Completion::METHOD => json!(self.completion(&parse(params)?)?),
            ResolveCompletionItem::METHOD => json!(self.resolve(parse(params)?)?),
            CodeActionRequest::METHOD => json!(self.quick_fixes(&parse(params)?)?),
            _ => return Err(Refusal(ErrorCode::MethodNotFound, format!("nixty does not answer `{method}`"))),
        })
    }

    fn query<T>(&self, at: &TextDocumentPositionParams, ask: impl FnOnce(Query, &Lines) -> Option<T>) -> Answer<T> {
        let Some(document) = self.documents.open.get(&at.text_document.uri) else { return Ok(None) };
        // What is wrong with the project is shown once, with the diagnostics.
        let Ok(project) = self.session.project_of(&document.path) else { return Ok(None) };
        let lines = Lines::new(&document.text, self.documents.encoding);
        let (path, text, offset) = (&document.path, &document.text, lines.offset(at.position));
        Ok(ask(Query { workspace: &project.workspace, path, text, offset }, &lines))
    }

    fn hover(&self, at: &TextDocumentPositionParams) -> Answer<Hover> {
        let formats = &self.client["textDocument"]["hover"]["contentFormat"];
        self.query(at, |query, lines| {
            let (span, summary) = query.hover()?;
            Some(Hover { contents: HoverContents::Markup(markup(&summary, formats)), range: Some(lines.range(span)) })
        })
    }

    fn definition(&self, at: &TextDocumentPositionParams) -> Answer<Location> {
        self.query(at, |query, _| query.definition().and_then(|(source, span)| self.documents.locate(&source, span)))
    }

    fn completion(&self, at: &TextDocumentPositionParams) -> Answer<CompletionList> {
        self.query(at, |query, lines| {
            let found = query.completions()?;
            let range = lines.range(found.span);
            let item = |Candidate { name, code, kind, ty }| CompletionItem {
                kind: Some(match kind {
                    Kind::Function => CompletionItemKind::FUNCTION,
                    Kind::Attribute => CompletionItemKind::FIELD,
                    Kind::Variable => CompletionItemKind::VARIABLE,
                }),
                label: name,
                detail: ty,
                text_edit: Some(TextEdit::new(range, code).into()),
                data: Some(json!(at)),
                ..CompletionItem::default()
            };
            Some(CompletionList {
                is_incomplete: found.is_partial,
                items: found.candidates.into_iter().map(item).collect(),
            })
        })
    }

    fn resolve(&self, mut item: CompletionItem) -> Result<CompletionItem, Refusal> {
        let formats = &self.client["textDocument"]["completion"]["completionItem"]["documentationFormat"];
        let summary = self.query(&parse(json!(item.data))?, |query, _| query.candidate(&item.label))?;
        item.documentation = summary.map(|summary| Documentation::MarkupContent(markup(&summary, formats)));
        Ok(item)
    }

    fn quick_fixes(&self, params: &CodeActionParams) -> Answer<Vec<CodeAction>> {
        let uri = &params.text_document.uri;
        let is_wanted = params.context.only.as_ref().is_none_or(|kinds| kinds.contains(&CodeActionKind::QUICKFIX));
        let Some(document) = self.documents.open.get(uri).filter(|_| is_wanted) else { return Ok(None) };
        let found = match &document.published {
            Some(published) => published.clone(),
            None => diagnostics::check(self.session, self.documents, document, self.uses_baseline).unwrap_or_default(),
        };
        let lines = params.range.start.line..=params.range.end.line;
        let near = found
            .into_iter()
            .filter(|(it, _)| it.range.start.line <= *lines.end() && *lines.start() <= it.range.end.line);
        let actions = near.filter_map(|(diagnostic, repair)| {
            let repair = repair?;
            Some(CodeAction {
                title: format!("Change to `{}`", repair.new_text),
                kind: Some(CodeActionKind::QUICKFIX),
                diagnostics: Some(vec![diagnostic]),
                edit: Some(WorkspaceEdit::new([(uri.clone(), vec![repair])].into())),
                is_preferred: Some(true),
                ..CodeAction::default()
            })
        });
        Ok(Some(actions.collect()))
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
    let declaration = summary.declaration.as_ref().map(|it| format!("Declared as\n{}", code("nix", it)));
    let parts = [Some(code("", &summary.signature)), declaration, summary.description.clone()];
    MarkupContent {
        kind: if is_markdown { MarkupKind::Markdown } else { MarkupKind::PlainText },
        value: parts.into_iter().flatten().collect::<Vec<_>>().join("\n\n"),
    }
}
