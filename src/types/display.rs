//! Types as users read and write them.

use std::collections::BTreeMap;

use smol_str::SmolStr;

use super::bdd::{Bdd, Line};
use super::budget::with_stack;
use super::rows::{Row, Slot};
use super::split::Term;
use super::store::{Contents, Descriptor, Kind, Variable};
use super::{Literal, Type, Types};

/// Comparing members pairwise is quadratic, so longer unions and intersections are printed as they are.
const MOST_COMPARED: usize = 24;

/// From loosest to tightest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Binding {
    Arrow,
    Union,
    Intersection,
    Tight,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Text {
    text: String,
    binding: Binding,
}

impl Text {
    fn tight(text: impl Into<String>) -> Text {
        Text { text: text.into(), binding: Binding::Tight }
    }

    fn within(self, context: Binding) -> String {
        if self.binding < context { format!("({})", self.text) } else { self.text }
    }

    fn joined(mut operands: Vec<Text>, operator: &str, binding: Binding) -> Text {
        if operands.len() == 1 {
            return operands.remove(0);
        }
        let operands: Vec<String> = operands.into_iter().map(|operand| operand.within(binding)).collect();
        Text { text: operands.join(operator), binding }
    }

    fn union(members: Vec<Text>) -> Text {
        if members.is_empty() { Text::tight("Never") } else { Text::joined(members, " | ", Binding::Union) }
    }

    /// `A & B \ C \ D`, or `!C \ D` if nothing is included.
    fn difference(mut included: Vec<Text>, excluded: Vec<Text>) -> Text {
        let mut excluded = excluded.into_iter().map(|text| text.within(Binding::Tight));
        if included.is_empty() {
            included.push(Text::tight(excluded.next().map_or("Any".into(), |first| format!("!{first}"))));
        }
        excluded.fold(Text::joined(included, " & ", Binding::Intersection), |left, right| Text {
            text: format!("{} \\ {right}", left.within(Binding::Intersection)),
            binding: Binding::Intersection,
        })
    }
}

/// The order of the members of a union.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Alias,
    Scalar(usize),
    Constructed(usize),
    Null,
}

/// The scalars that have a name, those that hold others first.
const SCALARS: [(Type, &str, Rank); 9] = [
    (Type::BOOL, "Bool", Rank::Scalar(0)),
    (Type::TRUE, "true", Rank::Scalar(0)),
    (Type::FALSE, "false", Rank::Scalar(0)),
    (Type::NUMBER, "Number", Rank::Scalar(1)),
    (Type::INT, "Int", Rank::Scalar(1)),
    (Type::FLOAT, "Float", Rank::Scalar(2)),
    (Type::STRING, "String", Rank::Scalar(3)),
    (Type::PATH, "Path", Rank::Scalar(4)),
    (Type::NULL, "Null", Rank::Null),
];

struct Printer<'a> {
    types: &'a mut Types,
    variables: BTreeMap<Variable, String>,
    /// Each alias with its members, those with the most first.
    aliases: Vec<(Type, SmolStr, Vec<Type>)>,
    /// The types being printed, outermost first.
    open: Vec<Type>,
    /// The types that met themselves, with their names and, once printed, their definitions.
    recursive: Vec<(Type, String, String)>,
}

impl Types {
    /// Has `t` printed as `name`, alone or within a union. The constants keep their own names.
    pub fn name(&mut self, t: Type, name: &str) {
        if t > Type::UNKNOWN && self.aliases.iter().all(|alias| alias.0 != t) {
            self.aliases.push((t, name.into()));
        }
    }

    /// The text parses back to an equivalent type, except that it cannot say that a field is already forced.
    pub fn display(&mut self, t: Type) -> String {
        self.operation("?".into(), |types| {
            let (variables, aliases) = (types.variable_names(t), types.alias_members());
            let mut printer = Printer { types, variables, aliases, open: Vec::new(), recursive: Vec::new() };
            let body = printer.print(t).text;
            let definitions: Vec<_> =
                printer.recursive.iter().map(|(_, name, body)| format!("{name} = {body}")).collect();
            if definitions.is_empty() { body } else { format!("{body} where {}", definitions.join("; ")) }
        })
    }

    /// The oldest variable with a name keeps it, and the others get the first free letters.
    fn variable_names(&mut self, t: Type) -> BTreeMap<Variable, String> {
        let variables = self.variances(t, Contents::FLEXIBLE | Contents::RIGID);
        let mut owners = BTreeMap::new();
        for &variable in variables.keys() {
            owners.entry(self.variable_name(variable)).or_insert(variable);
        }
        let mut free = names("abcdefghijklmnopqrstuvwxyz").filter(|name| !owners.contains_key(name.as_str()));
        let named = variables.keys().map(|&variable| {
            let given = self.variable_name(variable);
            let keeps = owners[&given] == variable
                && given.starts_with(|first: char| first != '_' && !first.is_ascii_uppercase());
            (variable, if keeps { given.into() } else { free.next().unwrap_or_default() })
        });
        named.collect()
    }

    fn alias_members(&mut self) -> Vec<(Type, SmolStr, Vec<Type>)> {
        let mut aliases = Vec::new();
        for (t, name) in self.aliases.clone() {
            let t = self.resolved(t);
            if t > Type::UNKNOWN {
                aliases.push((t, name, self.members(t)));
            }
        }
        aliases.sort_by(|a, b| b.2.len().cmp(&a.2.len()).then_with(|| a.1.cmp(&b.1)));
        aliases
    }
}

impl Printer<'_> {
    fn print(&mut self, t: Type) -> Text {
        let t = self.types.resolved(t);
        if let Some((_, name, _)) = self.aliases.iter().find(|alias| alias.0 == t) {
            return Text::tight(name.as_str());
        }
        if self.open.contains(&t) && self.recursive.iter().all(|known| known.0 != t) {
            let taken = |name: &str| {
                self.aliases.iter().any(|alias| alias.1 == name) || self.recursive.iter().any(|known| known.1 == name)
            };
            let name = names("TUVWXYZ").find(|name| !taken(name)).unwrap_or_default();
            self.recursive.push((t, name, String::new()));
        }
        if let Some((_, name, _)) = self.recursive.iter().find(|known| known.0 == t) {
            return Text::tight(name);
        }
        if !self.types.budget.spend(1 + self.open.len() / 16) {
            return Text::tight("?");
        }
        self.open.push(t);
        let text = with_stack(|| self.terms(t));
        self.open.pop();
        self.types.budget.spend(text.text.len() / 64);
        match self.recursive.iter_mut().find(|known| known.0 == t) {
            Some((_, name, definition)) => {
                *definition = text.text;
                Text::tight(name.as_str())
            }
            None => text,
        }
    }

    fn terms(&mut self, t: Type) -> Text {
        let terms = self.types.terms(t);
        if let [Term { variables, leaf }] = terms.as_slice()
            && variables.is_empty()
        {
            return self.leaf(*leaf);
        }
        let mut members: Vec<_> =
            terms.iter().filter_map(|term| Some((term.variables.is_empty(), self.term(term, &terms)?))).collect();
        members.sort();
        Text::union(members.into_iter().map(|member| member.1).collect())
    }

    fn term(&mut self, term: &Term, terms: &[Term]) -> Option<Text> {
        let parts = self.types.own_parts(term, terms);
        if parts.is_empty() {
            return None;
        }
        let (mut included, mut excluded) = (Vec::new(), Vec::new());
        for &(variable, positive) in &term.variables {
            let name = Text::tight(self.variables.get(&variable).map_or("?", String::as_str));
            // The complement of `?` is only the way it is stored beneath a negation.
            if positive || variable == Variable::UNKNOWN { included.push(name) } else { excluded.push(name) }
        }
        included.sort();
        excluded.sort();
        match self.shorter_complement(term.leaf, parts.len()) {
            Some(Type::NEVER) => {}
            Some(complement) => excluded.push(self.print(complement)),
            None => {
                let leaf = self.types.union_of(parts);
                included.push(self.print(leaf));
            }
        }
        Some(Text::difference(included, excluded))
    }

    /// The complement of a leaf, if it has fewer than `length` members.
    fn shorter_complement(&mut self, leaf: Type, length: usize) -> Option<Type> {
        // Only a type with most of the kinds is worth a look. Its complement has few, so this does not bounce back.
        let descriptor = self.types.hull(leaf);
        let infinite = [descriptor.ints.cofinite, descriptor.strings.cofinite].into_iter().filter(|&all| all).count();
        let constructed = descriptor.constructed.iter().filter(|&&bdd| bdd != Bdd::EMPTY).count();
        if descriptor.bits.count_ones() as usize + infinite + constructed < 7 {
            return None;
        }
        let complement = self.types.subtract(Type::ANY, leaf);
        let members = self.types.members(complement).len();
        (members < length).then_some(if members == 0 { Type::NEVER } else { complement })
    }

    fn leaf(&mut self, leaf: Type) -> Text {
        let descriptor = self.types.hull(leaf);
        let mut parts = self.types.parts(descriptor);
        match self.shorter_complement(leaf, parts.len()) {
            Some(Type::NEVER) => return Text::tight("Any"),
            Some(complement) => return Text::difference(Vec::new(), vec![self.print(complement)]),
            None => {}
        }
        let mut members = Vec::new();
        for (_, name, held) in &self.aliases {
            if !held.is_empty() && held.iter().all(|part| parts.contains(part)) {
                parts.retain(|part| !held.contains(part));
                members.push((Rank::Alias, Text::tight(name.as_str())));
            }
        }
        let (scalars, constructed): (Vec<_>, Vec<_>) =
            parts.into_iter().partition(|&part| self.types.hull(part).has_scalars());
        let scalars = self.types.union_of(scalars);
        self.scalars(scalars, &mut members);
        members.extend(self.constructed(leaf, constructed));
        members.sort_by_key(|member| member.0);
        Text::union(members.into_iter().map(|member| member.1).collect())
    }

    fn scalars(&mut self, mut scalars: Type, members: &mut Vec<(Rank, Text)>) {
        for (named, name, rank) in SCALARS {
            if self.types.is_subtype(named, scalars) {
                scalars = self.types.subtract(scalars, named);
                members.push((rank, Text::tight(name)));
            }
        }
        let Descriptor { ints, strings, .. } = self.types.hull(scalars);
        for (set, name, rank) in [(ints, "Int", Rank::Scalar(1)), (strings, "String", Rank::Scalar(3))] {
            let listed = self.types.literal_sets.listed(set).into_iter().map(literal);
            match set.cofinite {
                true => members.push((rank, Text::difference(vec![Text::tight(name)], listed.collect()))),
                false => members.extend(listed.map(|text| (rank, text))),
            }
        }
    }

    /// The lines of `leaf`, less those that another holds.
    fn constructed(&mut self, leaf: Type, parts: Vec<Type>) -> Vec<(Rank, Text)> {
        let mut members = Vec::new();
        for kind in Kind::ALL {
            let mut lines: Vec<(Text, Type)> = Vec::new();
            for &part in &parts {
                let bdd = self.types.hull(part).part(kind);
                for line in self.types.lines(bdd).iter() {
                    lines.push((if part == leaf { self.line(kind, line) } else { self.print(part) }, part));
                }
            }
            lines.sort();
            lines.dedup_by(|a, b| a.0 == b.0);
            drop_needless(&mut lines, |line, others| others.iter().any(|other| self.types.is_subtype(line.1, other.1)));
            members.extend(lines.into_iter().map(|line| (Rank::Constructed(kind as usize), line.0)));
        }
        members
    }

    fn line(&mut self, kind: Kind, line: &Line) -> Text {
        if kind == Kind::Set
            && let Some(text) = self.without_negations(line)
        {
            return text;
        }
        let included = match kind {
            Kind::List => {
                let element = self.types.common_element(&line.positive);
                let merged = self.types.list(element);
                match line.negative.is_empty() {
                    true => vec![Text::tight(format!("[{}]", self.print(element).text))],
                    false => vec![self.print(merged)],
                }
            }
            Kind::Set => {
                let row = self.types.common_row(&line.positive);
                let merged = self.types.of_row((*row).clone());
                vec![self.print(merged)]
            }
            Kind::Function => self.arrows(line),
        };
        Text::difference(included, self.negated(kind, line))
    }

    /// The negated atoms of a line, less those that take nothing more away.
    fn negated(&mut self, kind: Kind, line: &Line) -> Vec<Text> {
        let mut negated = Vec::new();
        for &atom in &line.negative {
            let alone = self.types.leaf(Descriptor::of_kind(kind, Bdd::of_atom(atom)));
            negated.push((self.print(alone), atom));
        }
        negated.sort();
        let whole = self.types.of_line(kind, line);
        drop_needless(&mut negated, |_, others| {
            let negative = others.iter().map(|other| other.1).collect();
            let wider = self.types.of_line(kind, &Line { positive: line.positive.clone(), negative });
            self.types.is_subtype(wider, whole)
        });
        negated.into_iter().map(|(text, _)| text).collect()
    }

    /// An intersection of arrows, less those that the others imply.
    fn arrows(&mut self, line: &Line) -> Vec<Text> {
        let mut arrows = Vec::new();
        for (parameter, result) in self.types.arrows_of(&line.positive) {
            let text = format!("{} -> {}", self.print(parameter).within(Binding::Union), self.print(result).text);
            arrows.push((text, self.types.arrow(parameter, result)));
        }
        if arrows.is_empty() {
            arrows.push(("Never -> Any".into(), Type::FUNCTION));
        }
        arrows.sort();
        drop_needless(&mut arrows, |arrow, others| {
            let together = self.types.intersection_of(others.iter().map(|other| other.1));
            !others.is_empty() && self.types.is_subtype(together, arrow.1)
        });
        arrows.into_iter().map(|(text, _)| Text { text, binding: Binding::Arrow }).collect()
    }

    /// A line of sets as a union of rows, if that can be written and loses nothing that could be written otherwise.
    fn without_negations(&mut self, line: &Line) -> Option<Text> {
        let is_forced = |row: &Row| row.slots().any(|slot| !slot.diverges && slot != Slot::MISSING);
        let is_writable = |row: &Row| !is_forced(row) && row.telling_fields().all(|field| field.1.diverges);
        if line.negative.len() > 3 {
            return None;
        }
        let alternatives = self.types.alternatives(line);
        let lossless = alternatives.exact && alternatives.rows.iter().all(|row| is_writable(row));
        let narrowed = line.positive.iter().chain(&line.negative).any(|&atom| is_forced(&self.types.row(atom)));
        if !(lossless || narrowed || line.negative.is_empty()) {
            return None;
        }
        let mut rows: Vec<Text> = alternatives.rows.iter().map(|row| self.row(row)).collect();
        rows.sort();
        rows.dedup();
        Some(Text::union(rows))
    }

    fn row(&mut self, row: &Row) -> Text {
        let mut text = String::from("{ ");
        for (name, slot) in row.telling_fields() {
            let name = if is_identifier(name) { name.to_string() } else { quoted(name) };
            text += &format!("{name}{} :: {}; ", if slot.absent { "?" } else { "" }, self.print(slot.ty).text);
        }
        if row.rest.may_be_present() {
            match self.print(row.rest.ty).text.as_str() {
                "Any" => text += "... ",
                rest => text += &format!("[String] :: {rest}; "),
            }
        }
        Text::tight(text + "}")
    }
}

/// Removes, from the last on, each item that is needless beside those that are left.
fn drop_needless<T>(items: &mut Vec<T>, mut is_needless: impl FnMut(&T, &[T]) -> bool) {
    if items.len() > MOST_COMPARED {
        return;
    }
    for index in (0..items.len()).rev() {
        let item = items.remove(index);
        if !is_needless(&item, items) {
            items.insert(index, item);
        }
    }
}

/// Each letter, then each with 1, with 2, and so on.
fn names(letters: &str) -> impl Iterator<Item = String> {
    let numbered = (1..).flat_map(move |round: usize| letters.chars().map(move |letter| format!("{letter}{round}")));
    letters.chars().map(String::from).chain(numbered)
}

fn literal(literal: Literal) -> Text {
    Text::tight(match literal {
        Literal::Null => "Null".into(),
        Literal::Bool(value) => value.to_string(),
        Literal::Int(value) => value.to_string(),
        Literal::Str(value) => quoted(&value),
    })
}

fn is_identifier(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && name.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '-' | '\''))
}

fn quoted(text: &str) -> String {
    let escapes = [("\\", "\\\\"), ("\"", "\\\""), ("\n", "\\n"), ("\r", "\\r"), ("\t", "\\t"), ("${", "\\${")];
    format!("\"{}\"", escapes.iter().fold(text.to_owned(), |text, (plain, escaped)| text.replace(plain, escaped)))
}
