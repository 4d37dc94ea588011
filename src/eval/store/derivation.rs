//! `derivationStrict`: from attributes to a derivation, its path and those of its outputs.

use std::collections::BTreeSet;
use std::hash::Hash;

use nix_derivation::store_path::{downstream_placeholder, hash_placeholder};
use nix_derivation::{CAHash, ContentAddressMethod, DerivationBuilder, HashAlgorithm, InputDerivationHash, Output};
use nix_derivation::{StorePath, StructuredAttrs};
use rustc_hash::FxHashMap;
use xxhash_rust::xxh3::Xxh3Default;

use super::{Content, Context, Made, Object, Reference};
use crate::eval::builtins::json::Document;
use crate::eval::{Cause, Coercion, Entry, Eval, Evaluator, Frame, Pos, Purpose, Set, Stop, Str, Symbol, Thunk, Value};

/// What has been gathered from the attributes.
struct Draft {
    builder: DerivationBuilder,
    contexts: Vec<Context>,
    /// With `__structuredAttrs`, the attributes go here and not into the environment.
    structured: Option<Document>,
    /// Where only faults matter, this stands for the environment, which is the bulk of what Nix hashes.
    digest: Option<Xxh3Default>,
    outputs: Vec<String>,
    hash: Option<Str>,
    algorithm: Option<HashAlgorithm>,
    method: Option<ContentAddressMethod>,
    is_content_addressed: bool,
    is_impure: bool,
}

impl Evaluator {
    pub(in crate::eval) fn work_out_derivation(&mut self, attributes: Set, at: Pos) -> Eval<Made> {
        if !self.world.rules.instantiates() {
            return Err(Stop::PACKAGE);
        }
        self.stack.push(Frame::Derivation(Str::EMPTY, attributes));
        let name = self.required(attributes, Symbol::NAME, at).and_then(|name| self.force_plain_string(name, at));
        self.stack.pop();
        let name = self.pass(name)?;
        self.stack.push(Frame::Derivation(name.unwrap_or(Str::EMPTY), attributes));
        let draft = self.draft(attributes, name, at);
        let result = draft.and_then(|draft| self.instantiate(draft, name?, at));
        self.stack.pop();
        result
    }

    fn flag(&mut self, attributes: Set, name: &str, at: Pos) -> Eval<bool> {
        self.named(attributes, name).map_or(Ok(false), |flag| self.force_bool(flag, at))
    }

    fn draft(&mut self, attributes: Set, name: Eval<Str>, at: Pos) -> Eval<Draft> {
        let spelt = name.map_or_else(|_| "unknown".to_owned(), |name| self.text(name).into_owned());
        if StorePath::from_parts([0; 20], &format!("{spelt}.drv")).is_err() || spelt.is_empty() {
            return Err(self.bad_name(name?, at));
        }
        let mut draft = Draft {
            builder: DerivationBuilder::new_in_store(self.store.folder.clone(), spelt, "", ""),
            contexts: Vec::new(),
            structured: self.flag(attributes, "__structuredAttrs", at)?.then(Document::default),
            digest: (self.world.purpose == Purpose::Faults).then(Xxh3Default::new),
            outputs: vec!["out".to_owned()],
            hash: None,
            algorithm: None,
            method: None,
            is_content_addressed: false,
            is_impure: false,
        };
        let (ignores_nulls, mut gap) = (self.flag(attributes, "__ignoreNulls", at)?, self.set_gap(attributes));
        for entry in self.alphabetical(attributes) {
            self.spend(4)?;
            let at = if entry.pos == Pos::NONE { at } else { entry.pos };
            let added = self.force(entry.value).and_then(|value| match value {
                Value::Null if ignores_nulls => Ok(()),
                _ => self.add_attribute(&mut draft, entry, value, at),
            });
            self.part(added, &mut gap)?;
        }
        gap.map_or(Ok(draft), Err)
    }

    fn add_attribute(&mut self, draft: &mut Draft, entry: Entry, value: Value, at: Pos) -> Eval<()> {
        let key = self.text(entry.name.0).into_owned();
        match (&*key, &mut draft.structured) {
            ("__ignoreNulls", _) | ("__structuredAttrs", Some(_)) => {}
            ("__contentAddressed", _) => draft.is_content_addressed = self.truth(value, at)?,
            ("__impure", _) => draft.is_impure = self.truth(value, at)?,
            ("args", _) => {
                let (list, mut gap) = (self.force_whole_list(entry.value, at)?, None);
                for place in self.places(list) {
                    let argument = self.coerced(self.item(place), Coercion::AnythingCopied, at);
                    if let Some(argument) = self.part(argument, &mut gap)? {
                        draft.contexts.push(self.context(argument));
                        draft.builder.arguments_mut().push(self.text(argument).into_owned());
                    }
                }
                return gap.map_or(Ok(()), Err);
            }
            (_, Some(json)) => {
                self.add_json_member(json, entry, at)?;
                match &*key {
                    "outputs" => {
                        let list = self.force_whole_list(entry.value, at)?;
                        let name = |ev: &mut Self, item: Thunk| {
                            ev.force_plain_string(item, at).map(|name| ev.text(name).into_owned())
                        };
                        draft.outputs =
                            self.places(list).map(|place| name(self, self.item(place))).collect::<Eval<_>>()?;
                    }
                    "builder" | "system" | "outputHash" | "outputHashAlgo" | "outputHashMode" => {
                        let text = self.string_of(value, at)?;
                        self.note_setting(draft, &key, text, at)?;
                    }
                    _ => {}
                }
            }
            (_, None) => {
                let text = self.coerced(entry.value, Coercion::AnythingCopied, at)?;
                self.allocate::<u8>(self.bytes(text).len())?;
                self.note_setting(draft, &key, text, at)?;
                draft.contexts.push(self.context(text));
                match &mut draft.digest {
                    Some(digest) if key != "__json" => (key, self.bytes(text)).hash(digest),
                    _ => _ = draft.builder.environment_mut().insert(key, self.bytes(text).to_vec()),
                }
            }
        }
        Ok(())
    }

    /// Takes up an attribute that means something to Nix itself.
    fn note_setting(&mut self, draft: &mut Draft, key: &str, value: Str, at: Pos) -> Eval<()> {
        match key {
            "builder" => *draft.builder.builder_mut() = self.text(value).into_owned(),
            "system" => *draft.builder.system_mut() = self.text(value).into_owned(),
            "outputs" => draft.outputs = self.text(value).split_ascii_whitespace().map(str::to_owned).collect(),
            "outputHash" => draft.hash = Some(value),
            "outputHashAlgo" => draft.algorithm = self.text(value).parse().ok(),
            "outputHashMode" => {
                draft.method = Some(match self.bytes(value) {
                    b"recursive" | b"nar" => ContentAddressMethod::Nar,
                    b"flat" => ContentAddressMethod::Flat,
                    b"text" => ContentAddressMethod::Text,
                    b"git" => ContentAddressMethod::Git,
                    _ => return Err(self.invalid(at, format!("`{}` is no `outputHashMode`", self.shown(value)))),
                });
            }
            _ => {}
        }
        Ok(())
    }

    /// What each output is, before its path is known.
    fn output_kind(&mut self, draft: &Draft, at: Pos) -> Eval<Output> {
        let names: BTreeSet<_> = draft.outputs.iter().map(String::as_str).collect();
        let problem = match () {
            () if names.is_empty() => "a derivation needs at least one output",
            () if names.len() < draft.outputs.len() => "the derivation names an output twice",
            () if names.contains("drvPath") => "an output cannot be called `drvPath`",
            () if draft.builder.builder().is_empty() => "the derivation has no `builder`",
            () if draft.builder.system().is_empty() => "the derivation has no `system`",
            () if draft.builder.name().ends_with(".drv") => "the name of a derivation may not end in `.drv`",
            () if draft.hash.is_some() && draft.outputs != ["out"] => {
                "a derivation with `outputHash` can only have the output `out`"
            }
            () if draft.hash.is_none() && draft.is_content_addressed && draft.is_impure => {
                "a derivation cannot be both content-addressed and impure"
            }
            () => "",
        };
        if !problem.is_empty() {
            return Err(self.invalid(at, problem));
        }
        let (method, hash_algorithm) =
            (draft.method.unwrap_or(ContentAddressMethod::Nar), draft.algorithm.unwrap_or(HashAlgorithm::Sha256));
        Ok(match draft.hash {
            Some(text) => {
                let (hash, method) =
                    (self.parse_hash(text, draft.algorithm, at)?, draft.method.unwrap_or(ContentAddressMethod::Flat));
                let address = CAHash::from_parts(method, hash.algorithm(), hash.digest_as_bytes());
                Output::Fixed { ca: address.map_err(|error| self.invalid(at, error.to_string()))? }
            }
            None if draft.is_impure => Output::Impure { method, hash_algorithm },
            None if draft.is_content_addressed => Output::Floating { method, hash_algorithm },
            None => Output::Deferred,
        })
    }

    /// The references of the attributes, with each closure spelt out.
    fn inputs(&mut self, contexts: &[Context]) -> Eval<Vec<Reference>> {
        let mut inputs = self.references(contexts)?;
        let mut pending: Vec<_> =
            inputs.extract_if(.., |input| matches!(input, Reference::Closure(_))).map(Reference::object).collect();
        let mut seen = BTreeSet::new();
        while let Some(object) = pending.pop() {
            self.spend(1)?;
            if !seen.insert(object) {
                continue;
            }
            inputs.push(Reference::Path(object));
            if let Content::Derivation { outputs, .. } = self.store.content(object) {
                inputs.extend(outputs.iter().map(|&name| Reference::Output(object, name)));
            }
            if let Content::Derivation { references, .. } | Content::Text { references, .. } =
                self.store.content(object)
            {
                pending.extend(references);
            }
        }
        Ok(inputs)
    }

    fn instantiate(&mut self, mut draft: Draft, name: Str, at: Pos) -> Eval<Made> {
        let kind = self.output_kind(&draft, at)?;
        let json = match draft.structured.take() {
            Some(json) => {
                let (text, context) = json.into_object(self)?;
                draft.contexts.push(context);
                draft.digest.iter_mut().for_each(|digest| text.hash(digest));
                draft.digest.is_none().then_some(text)
            }
            None => draft.builder.environment_mut().remove("__json"),
        };
        let Draft { mut builder, outputs, contexts, digest, .. } = draft;
        builder
            .environment_mut()
            .extend(digest.map(|digest| ("digest".to_owned(), digest.digest128().to_le_bytes().into())));
        *builder.structured_attrs_mut() = json
            .map(StructuredAttrs::from_json_bytes)
            .transpose()
            .map_err(|_| self.invalid(at, "`__json` is no JSON object"))?;
        for output in &outputs {
            let is_floating = matches!(kind, Output::Floating { .. } | Output::Impure { .. });
            builder
                .environment_mut()
                .insert(output.clone(), if is_floating { hash_placeholder(output).into() } else { Vec::new() });
            builder.outputs_mut().insert(output.clone(), kind.clone());
        }
        let (inputs, mut hashes) = (self.inputs(&contexts)?, FxHashMap::default());
        for &input in &inputs {
            let path = self.store.path(input.object());
            match (input, self.store.content(input.object())) {
                (Reference::Output(_, output), Content::Derivation { hash, .. }) => {
                    hashes.insert(*path.digest(), *hash);
                    builder.input_derivations_mut().entry(path.clone()).or_default().insert_output(self.text(output.0));
                }
                (Reference::Output(..), _) => {
                    return Err(
                        self.unknown(at, Cause::Machine(format!("the derivation `{}` in the store", path.name())))
                    );
                }
                _ => _ = builder.input_sources_mut().insert(path.clone()),
            }
        }
        let hash_of = |path: &StorePath| hashes.get(path.digest()).copied().unwrap_or(InputDerivationHash::Deferred);
        let hashed = builder.build_with_input_hashes(hash_of).and_then(|valid| {
            let derivation = valid.as_derivation();
            Ok((derivation.drv_path()?, derivation.hash_input_derivation_modulo(hash_of)?, valid.resolved_outputs()))
        });
        let (path, hash, resolved) = hashed.map_err(|error| {
            self.invalid(at, format!("the derivation `{}` is not valid: {error}", self.shown(name)))
        })?;
        let outputs = resolved.iter().map(|(output, resolved)| {
            let placeholder = || downstream_placeholder(&path, [output]).unwrap_or_default();
            let text = resolved.path.as_ref().map_or_else(placeholder, |path| self.store.folder.render_path(path));
            (output.to_string(), text)
        });
        let outputs = outputs.collect();
        // Where only faults matter no path is Nix's, and one that is reused has no record of these.
        let is_exact = self.world.purpose == Purpose::Value;
        let mut references: Vec<Object> = inputs.into_iter().filter(|_| is_exact).map(Reference::object).collect();
        references.dedup();
        Ok(Made { path, hash, outputs, references, privacy: self.privacy(name).scrambled() })
    }
}
