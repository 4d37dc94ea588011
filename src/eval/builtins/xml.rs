//! `toXML`.

use std::io::Write;

use rustc_hash::FxHashSet;

use super::Primitive;
use super::json::Document;
use crate::eval::print::short_float;
use crate::eval::{Eval, Evaluator, Pos, Set, Symbol, Thunk, Value};
use crate::ir::{Expr, Lambda};

pub(super) const ALL: &[Primitive] = &[("toXML", 1, |ev, args, at| {
    let mut xml = Xml { document: Document::default(), depth: 0, derivations: FxHashSet::default(), at };
    xml.document.text.extend(b"<?xml version='1.0' encoding='utf-8'?>\n");
    xml.element("expr", &[], |xml| xml.value(ev, args[0]))?;
    xml.document.into_string(ev)
})];

type Attributes<'a> = [(&'a str, &'a [u8])];

struct Xml {
    document: Document,
    depth: usize,
    /// The paths of those that have been written out.
    derivations: FxHashSet<Vec<u8>>,
    at: Pos,
}

impl Xml {
    fn tag(&mut self, name: &str, attributes: &Attributes, end: &str) {
        let out = &mut self.document.text;
        _ = write!(out, "{:1$}<{name}", "", 2 * self.depth);
        for (name, text) in attributes {
            _ = write!(out, " {name}=\"");
            for &byte in *text {
                match byte {
                    b'"' => out.extend(b"&quot;"),
                    b'<' => out.extend(b"&lt;"),
                    b'>' => out.extend(b"&gt;"),
                    b'&' => out.extend(b"&amp;"),
                    b'\n' => out.extend(b"&#xA;"),
                    _ => out.push(byte),
                }
            }
            out.push(b'"');
        }
        _ = writeln!(out, "{end}");
    }

    fn empty(&mut self, name: &str, attributes: &Attributes) -> Eval<()> {
        self.tag(name, attributes, " />");
        Ok(())
    }

    fn element(
        &mut self,
        name: &str,
        attributes: &Attributes,
        content: impl FnOnce(&mut Self) -> Eval<()>,
    ) -> Eval<()> {
        self.tag(name, attributes, ">");
        self.depth += 1;
        content(self)?;
        self.depth -= 1;
        self.tag(&format!("/{name}"), &[], ">");
        Ok(())
    }

    fn value(&mut self, ev: &mut Evaluator, thunk: Thunk) -> Eval<()> {
        ev.require_room::<u8>(self.document.text.len())?;
        ev.nested(self.at, |ev| match ev.force(thunk)? {
            Value::Null => self.empty("null", &[]),
            Value::Bool(truth) => self.empty("bool", &[("value", truth.to_string().as_bytes())]),
            Value::Int(number) => self.empty("int", &[("value", ev.int_value(number).to_string().as_bytes())]),
            Value::Float(number) => self.empty("float", &[("value", short_float(ev.float_value(number)).as_bytes())]),
            value @ (Value::Str(text) | Value::Path(text)) => {
                self.document.note(ev, text);
                self.empty(value.type_name(), &[("value", ev.bytes(text))])
            }
            Value::Text(gap) => Err(gap),
            Value::List(list) => {
                ev.list_gap(list).map_or(Ok(()), Err)?;
                self.element("list", &[], |xml| ev.places(list).try_for_each(|place| xml.value(ev, ev.item(place))))
            }
            Value::Set(set) if ev.is_derivation(set)? => self.derivation(ev, set),
            Value::Set(set) => self.element("attrs", &[], |xml| xml.entries(ev, set)),
            Value::Closure(closure) => match ev.expression(ev.pos(closure)).map(|(loaded, expr)| &loaded.file[expr]) {
                Some(Expr::Lambda(lambda)) => self.element("function", &[], |xml| xml.parameter(lambda)),
                _ => self.empty("unevaluated", &[]),
            },
            Value::Builtin(_) => self.empty("unevaluated", &[]),
        })
    }

    fn entries(&mut self, ev: &mut Evaluator, set: Set) -> Eval<()> {
        ev.set_gap(set).map_or(Ok(()), Err)?;
        for entry in ev.alphabetical(set) {
            let name = ev.bytes(entry.name.0).to_vec();
            self.document.note(ev, entry.name.0);
            self.element("attr", &[("name", &name)], |xml| xml.value(ev, entry.value))?;
        }
        Ok(())
    }

    fn derivation(&mut self, ev: &mut Evaluator, set: Set) -> Eval<()> {
        let mut paths = Vec::new();
        for (name, symbol) in [("drvPath", Symbol::DRV_PATH), ("outPath", Symbol::OUT_PATH)] {
            let path = ev.get(set, symbol).map(|path| ev.force(path)).transpose()?.and_then(Value::as_str);
            paths.extend(path.map(|path| (name, ev.bytes(path).to_vec())));
        }
        let is_new =
            paths.first().is_some_and(|(name, path)| *name == "drvPath" && self.derivations.insert(path.clone()));
        let attributes: Vec<_> = paths.iter().map(|(name, path)| (*name, &path[..])).collect();
        self.element(
            "derivation",
            &attributes,
            |xml| if is_new { xml.entries(ev, set) } else { xml.empty("repeated", &[]) },
        )
    }

    fn parameter(&mut self, lambda: &Lambda) -> Eval<()> {
        let name = lambda.name.as_ref().map(|(name, _)| ("name", name.as_bytes()));
        let Some(pattern) = &lambda.pattern else { return self.empty("varpat", name.as_slice()) };
        let attributes = Vec::from_iter(pattern.ellipsis.then_some(("ellipsis", &b"1"[..])).into_iter().chain(name));
        let mut formals = Vec::from_iter(pattern.formals.iter().map(|formal| formal.name.as_bytes()));
        formals.sort_unstable();
        self.element("attrspat", &attributes, |xml| {
            formals.into_iter().try_for_each(|name| xml.empty("attr", &[("name", name)]))
        })
    }
}
