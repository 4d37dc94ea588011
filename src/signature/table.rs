//! The signatures of `builtins` and `lib`, the shipped ones and the user's over them, and those of files and inputs.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use rustc_hash::FxHashMap;

use super::aliases::{define, signature};
use super::file::{self, Declaration, Dotted, Item, SignatureFile};
use super::{Aliases, Signature, SyntaxError};
use crate::diagnostic::{Source, Span, closest};
use crate::ir::Name;

#[derive(Debug)]
pub struct Entry {
    /// Where it is defined, whichever name it is reached by: `builtins.map`, `lib.strings.optionalString`.
    pub name: Name,
    pub signature: Signature,
    pub from_user: bool,
    /// Its place in the signature file, if it declares a file or an input.
    pub(crate) written: Option<(Arc<Source>, Span)>,
}

#[derive(Clone, Debug)]
pub enum Member {
    Value(Arc<Entry>),
    Namespace(Arc<Namespace>),
}

#[derive(Clone, Debug, Default)]
pub struct Namespace {
    pub members: BTreeMap<Name, Member>,
}

#[derive(Debug, Default)]
pub struct Signatures {
    builtins: Namespace,
    lib: Namespace,
    inputs: Namespace,
    /// By their paths, which are not normalised.
    files: Namespace,
    aliases: Arc<Aliases>,
}

impl Signatures {
    /// The shipped signatures, overridden by those in `paths` (files, or folders of them).
    pub fn load(paths: &[PathBuf]) -> Result<Self, String> {
        let own_files = file::read(paths)?;
        let mut table = Table::default();
        let mut aliases = table.add(file::SHIPPED, None)?;
        if !own_files.is_empty() {
            aliases = table.add(&own_files, Some(aliases))?;
        }
        let mut signatures = Self { aliases, ..Self::default() };
        for name in &table.names {
            let (root, path) = match name.path[0].as_str() {
                "builtins" => (&mut signatures.builtins, &name.path[1..]),
                "lib" => (&mut signatures.lib, &name.path[1..]),
                file::INPUTS => (&mut signatures.inputs, &name.path[1..]),
                _ => (&mut signatures.files, &name.path[..]),
            };
            root.insert(path, Arc::clone(table.follow(name)?.1));
        }
        Ok(signatures)
    }

    /// The shipped signatures alone, read once.
    pub(crate) fn shipped() -> &'static Arc<Self> {
        static SHIPPED: LazyLock<Arc<Signatures>> =
            LazyLock::new(|| Arc::new(Signatures::load(&[]).unwrap_or_default()));
        &SHIPPED
    }

    pub fn builtins(&self) -> &Namespace {
        &self.builtins
    }

    pub fn lib(&self) -> &Namespace {
        &self.lib
    }

    /// The outputs of a flake's inputs.
    pub(crate) fn inputs(&self) -> &Namespace {
        &self.inputs
    }

    pub(crate) fn files(&self) -> impl Iterator<Item = (&Path, &Member)> {
        self.files.members.iter().map(|(path, member)| (Path::new(path.as_str()), member))
    }

    pub fn aliases(&self) -> &Arc<Aliases> {
        &self.aliases
    }

    /// Every dotted name that has a signature, re-exported ones too.
    pub fn entries(&self) -> impl Iterator<Item = (String, &Arc<Entry>)> {
        let mut all = Vec::new();
        self.builtins.list("builtins", &mut all);
        self.lib.list("lib", &mut all);
        all.into_iter()
    }
}

impl Namespace {
    /// Where a name is given both a type and members, the later wins.
    fn insert(&mut self, path: &[Name], entry: Arc<Entry>) {
        let [first, rest @ ..] = path else { return };
        if rest.is_empty() {
            self.members.insert(first.clone(), Member::Value(entry));
        } else if let Some(Member::Namespace(inner)) = self.members.get_mut(first) {
            Arc::make_mut(inner).insert(rest, entry);
        } else {
            let mut inner = Namespace::default();
            inner.insert(rest, entry);
            self.members.insert(first.clone(), Member::Namespace(Arc::new(inner)));
        }
    }

    fn list<'n>(&'n self, prefix: &str, all: &mut Vec<(String, &'n Arc<Entry>)>) {
        for (name, member) in &self.members {
            let path = format!("{prefix}.{name}");
            match member {
                Member::Value(entry) => all.push((path, entry)),
                Member::Namespace(inner) => inner.list(&path, all),
            }
        }
    }
}

/// Every declared name, in the order of the files.
#[derive(Default)]
struct Table<'f> {
    names: Vec<Declared<'f>>,
    index: FxHashMap<Dotted, usize>,
}

struct Declared<'f> {
    path: Dotted,
    meaning: Meaning,
    item: Item<'f>,
    span: Span,
}

enum Meaning {
    Entry(Arc<Entry>),
    Reexport(Dotted),
}

impl<'f> Table<'f> {
    /// Adds files that share their aliases. Only the shipped files have none around them.
    fn add(&mut self, files: &'f [SignatureFile], outer: Option<Arc<Aliases>>) -> Result<Arc<Aliases>, String> {
        let from_user = outer.is_some();
        let (alias_items, items): (Vec<_>, Vec<_>) =
            files.iter().flat_map(SignatureFile::items).partition(|it| it.is_alias());
        let (aliases, errors) = define(&alias_items.iter().map(|item| item.text).collect::<Vec<_>>(), outer);
        if let Some((index, error)) = errors.into_iter().next() {
            return Err(alias_items[index].locate(error));
        }
        for items in items.chunk_by(|a, b| std::ptr::eq(a.file, b.file)) {
            let (mut section, file) = (None, items[0].file);
            let source = from_user.then(|| Arc::new(Source::new(PathBuf::from(&*file.name), file.text.to_string())));
            for &item in items {
                self.add_item(item, &mut section, &aliases, source.as_ref()).map_err(|error| item.locate(error))?;
            }
        }
        Ok(aliases)
    }

    /// Only a user's file has a `source`.
    fn add_item(
        &mut self,
        item: Item<'f>,
        section: &mut Option<Dotted>,
        aliases: &Arc<Aliases>,
        source: Option<&Arc<Source>>,
    ) -> Result<(), SyntaxError> {
        let from_user = source.is_some();
        let declared = |path: Dotted, span, lexer| {
            let written = source.filter(|_| !file::is_root(&path[0])).map(|source| (Arc::clone(source), item.span()));
            let entry =
                Entry { name: path.join(".").into(), signature: signature(lexer, aliases)?, from_user, written };
            Ok(Declared { path, meaning: Meaning::Entry(Arc::new(entry)), item, span })
        };
        match item.declaration()? {
            Declaration::Section(path) => *section = Some(path),
            Declaration::Inherit(from, names) => {
                for (name, span) in names {
                    let meaning = Meaning::Reexport(from.iter().chain([&name]).cloned().collect());
                    let home = section.as_deref().unwrap_or(&[Name::new_inline("lib")]).into();
                    self.declare(Declared { path: joined(home, [name]), meaning, item, span }, from_user)?;
                }
            }
            Declaration::Value(name, span, lexer) => {
                let mut path = self.absolute(name, section.as_ref());
                // An override goes to the definition, so that it holds under every re-exported name.
                if let Some(Ok((original, _))) = self.get(&path).filter(|_| from_user).map(|it| self.follow(it)) {
                    path = original.clone();
                }
                self.declare(declared(path, span, lexer)?, from_user)?;
            }
            Declaration::File(path, span, lexer) => self.declare(declared(path, span, lexer)?, from_user)?,
        }
        Ok(())
    }

    fn absolute(&self, name: Dotted, section: Option<&Dotted>) -> Dotted {
        let under = |root: &str| joined([Name::new(root)][..].into(), name.iter().cloned());
        match section {
            _ if name.len() > 1 && file::is_root(&name[0]) => name,
            Some(section) => joined(section.clone(), name),
            None if self.index.contains_key(&under("builtins")) => under("builtins"),
            None => under("lib"),
        }
    }

    fn declare(&mut self, name: Declared<'f>, may_override: bool) -> Result<(), SyntaxError> {
        let at = *self.index.entry(name.path.clone()).or_insert(self.names.len());
        match self.names.get_mut(at) {
            None => self.names.push(name),
            Some(old) if may_override && !std::ptr::eq(old.item.file, name.item.file) => *old = name,
            Some(_) => {
                return Err(SyntaxError::new(name.span, format!("`{}` is already declared", name.path.join("."))));
            }
        }
        Ok(())
    }

    fn get(&self, path: &Dotted) -> Option<&Declared<'f>> {
        self.index.get(path).map(|&at| &self.names[at])
    }

    /// The definition at the end of a chain of re-exports.
    fn follow<'t>(&'t self, start: &'t Declared<'f>) -> Result<(&'t Dotted, &'t Arc<Entry>), String> {
        let mut name = start;
        for _ in 0..=self.names.len() {
            match &name.meaning {
                Meaning::Entry(entry) => return Ok((&name.path, entry)),
                Meaning::Reexport(target) => name = self.get(target).ok_or_else(|| self.dangling(name, target))?,
            }
        }
        let message = format!("`{}` is inherited in a circle", start.path.join("."));
        Err(start.item.locate(SyntaxError::new(start.span, message)))
    }

    fn dangling(&self, name: &Declared, target: &Dotted) -> String {
        let last = target.len() - 1;
        let siblings =
            self.names.iter().filter(|it| it.path.len() == target.len() && it.path[..last] == target[..last]);
        let meant = closest(&target[last], siblings.map(|it| it.path[last].as_str()));
        let message = format!("`{}` has no signature to inherit", target.join("."));
        name.item.locate(SyntaxError::new(name.span, message).suggesting(meant))
    }
}

fn joined(mut path: Dotted, rest: impl IntoIterator<Item = Name>) -> Dotted {
    path.extend(rest);
    path
}
