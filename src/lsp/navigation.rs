//! Definitions, references, renaming and symbols, in the protocol's terms.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use lsp_types::{
    DocumentHighlight, DocumentHighlightKind, DocumentSymbolParams, GotoDefinitionResponse, Location, Range,
    ReferenceParams, RenameParams, SymbolKind, TextDocumentPositionParams, WorkspaceEdit, WorkspaceSymbolParams,
};
use serde_json::{Value, json};

use super::lines::Lines;
use super::query::{Kind, Reference, Symbol, symbols, symbols_matching};
use super::requests::{Answer, Responder};
use crate::check::Files;
use crate::lower::MAX_FILE_BYTES;
use crate::parallel;
use crate::project::nix_files;

/// The most symbols that a search gives, and how many files it reads at a time until it has them.
const FOUND: usize = 500;
const BATCH: usize = 256;

impl Responder<'_> {
    pub fn definition(&self, at: &TextDocumentPositionParams) -> Answer<GotoDefinitionResponse> {
        self.query(at, |query, _| {
            let is_here = |Location { uri, range }: &Location| {
                *uri == at.text_document.uri && range.start.line == at.position.line
            };
            let mut found = Vec::new();
            for location in query.definitions().iter().filter_map(|(source, span)| self.documents.locate(source, *span))
            {
                if found.is_empty() || !found.contains(&location) && !is_here(&location) {
                    found.push(location);
                }
            }
            if found.len() > 1 { Some(found.into()) } else { found.pop().map(Into::into) }
        })
    }

    pub fn references(&self, params: &ReferenceParams) -> Answer<Vec<Location>> {
        self.query(&params.text_document_position, |query, _| {
            let mut found = query.references()?;
            found.retain(|it| params.context.include_declaration || !it.is_declaration);
            let files = found.chunk_by(|left, right| Arc::ptr_eq(&left.source, &right.source));
            let locate = |file: &[Reference]| {
                let (uri, lines) = (
                    self.documents.uri_of(&file[0].source.path)?,
                    Lines::new(&file[0].source.text, self.documents.encoding),
                );
                Some(Vec::from_iter(file.iter().map(|it| Location::new(uri.clone(), lines.range(it.span)))))
            };
            Some(files.filter_map(locate).flatten().collect())
        })
    }

    pub fn highlights(&self, at: &TextDocumentPositionParams) -> Answer<Vec<DocumentHighlight>> {
        self.query(at, |query, lines| {
            let highlight = |it: Reference| DocumentHighlight {
                range: lines.range(it.span),
                kind: Some(if it.is_declaration { DocumentHighlightKind::WRITE } else { DocumentHighlightKind::READ }),
            };
            Some(query.occurrences()?.into_iter().map(highlight).collect())
        })
    }

    pub fn prepare_rename(&self, at: &TextDocumentPositionParams) -> Answer<Range> {
        refused(self.query(at, |query, lines| Some(query.renamable().map(|span| lines.range(span))))?)
    }

    pub fn rename(
        &self,
        RenameParams { text_document_position: at, new_name, .. }: &RenameParams,
    ) -> Answer<WorkspaceEdit> {
        refused(self.query(at, |query, lines| {
            let edits = query.rename(new_name).map(|fixes| fixes.iter().map(|fix| lines.edit(fix)).collect());
            Some(edits.map(|edits| WorkspaceEdit::new([(at.text_document.uri.clone(), edits)].into())))
        })?)
    }

    pub fn document_symbols(&self, params: &DocumentSymbolParams) -> Option<Vec<Value>> {
        let uri = &params.text_document.uri;
        let text = Some(&self.documents.open.get(uri)?.text).filter(|text| text.len() <= MAX_FILE_BYTES)?;
        let (all, lines) = (symbols(text), Lines::new(text, self.documents.encoding));
        if self.client["textDocument"]["documentSymbol"]["hierarchicalDocumentSymbolSupport"] != true {
            let flat = |it: &Symbol| {
                let (location, container) =
                    (Location::new(uri.clone(), lines.range(it.span)), it.parent.map(|at| &all[at].name));
                json!({ "name": it.name, "kind": kind(it), "location": location, "containerName": container })
            };
            return Some(all.iter().map(flat).collect());
        }
        // From the last to the first, so that each has its children by then. The roots gather at the end.
        let mut children = vec![Vec::new(); all.len() + 1];
        for (index, it) in all.iter().enumerate().rev() {
            let (range, own) = (lines.range(it.span), lines.range(it.name_span));
            let mut symbol = json!({ "name": it.name, "kind": kind(it), "range": range, "selectionRange": own });
            symbol["children"] = std::mem::take(&mut children[index]).into_iter().rev().collect();
            children[it.parent.unwrap_or(all.len())].push(symbol);
        }
        Some(children.pop()?.into_iter().rev().collect())
    }

    /// Searches the workspace's folders, or without any the projects of the open files.
    pub fn workspace_symbols(&self, params: &WorkspaceSymbolParams) -> Vec<Value> {
        let session = &self.prepared.session;
        let open = self.documents.open.values().filter(|it| it.is_current).map(|it| &it.path);
        let mut roots: BTreeSet<_> = self.folders.iter().cloned().collect();
        if roots.is_empty() {
            roots.extend(open.clone().filter_map(|path| Some(self.project_of(path)?.root.clone())));
        }
        let mut paths: BTreeSet<_> = open.cloned().collect();
        paths.extend(roots.into_iter().flat_map(|root| nix_files(session, &[root]).unwrap_or_default()));
        let (paths, read, encoding) = (Vec::from_iter(paths), self.documents.reader(), self.documents.encoding);
        let search = |path: &PathBuf| {
            let text = String::from_utf8_lossy(&read(path).unwrap_or_default()).into_owned();
            let found = symbols_matching(&text, &params.query);
            let lines = Lines::new(if found.is_empty() { "" } else { &text }, encoding);
            Vec::from_iter(found.into_iter().take(FOUND).map(|it| (lines.range(it.name_span), it)))
        };
        let batches = paths.chunks(BATCH).take_while(|_| !(self.is_cancelled)());
        let files = batches.flat_map(|batch| batch.iter().zip(parallel::map(session.store.jobs(), batch, search)));
        let found = files.flat_map(|(path, found)| found.into_iter().map(move |it| (path, it)));
        let symbol = |(path, (range, it)): (&PathBuf, (Range, Symbol))| {
            Some(
                json!({ "name": it.name, "kind": kind(&it), "location": Location::new(self.documents.uri_of(path)?, range) }),
            )
        };
        found.filter_map(symbol).take(FOUND).collect()
    }
}

fn refused<T>(answer: Option<Result<T, String>>) -> Answer<T> {
    Ok(answer.transpose().map_err(|reason| format!("cannot rename: {reason}"))?)
}

fn kind(symbol: &Symbol) -> SymbolKind {
    match symbol.kind {
        Kind::Function => SymbolKind::FUNCTION,
        Kind::Variable => SymbolKind::VARIABLE,
        _ => SymbolKind::FIELD,
    }
}
