//! Definitions and defaults, held to the types of their options.

use super::assertions::leaves;
use super::cursor::{Cursor, Knowledge};
use super::options::{Declaration, Node, OptionType, Status, Written};
use crate::check::{
    Checker, Entry, Grade, Item, Mismatch, Place, Presence, Problem, Role, Shape, Site, Step, Thunk, Value, Verdict,
};
use crate::diagnostic::{Finding, Rule, Span};
use crate::types::Type;

/// Properties within properties that are looked through.
const WRAPPERS: u8 = 16;

/// The definitions inside `mkIf`, `mkMerge`, `mkDefault` and kin; `None` for any other value.
pub fn unwrap<'a>(checker: &mut Checker<'a>, value: Value<'a>) -> Option<Vec<Item<'a>>> {
    if !matches!(value.shape, Shape::Set(_) | Shape::Typed(_, Grade::Inferred | Grade::Declared)) {
        return None;
    }
    let tag = checker.lookup(value, "_type");
    let tag = checker.peek(tag.field.filter(|_| tag.presence == Presence::Always)?);
    let name = match checker.strings(tag)?[..] {
        ["if" | "override" | "order"] => "content",
        ["definition"] => "value",
        ["merge"] => {
            let contents = checker.field(value, "contents");
            return Some(checker.items(contents));
        }
        _ => return None,
    };
    Some(checker.lookup(value, name).field.map(Item::from).into_iter().collect())
}

/// A set that is known by a loose signature alone.
fn may_be_property<'a>(checker: &mut Checker<'a>, value: Value<'a>) -> bool {
    matches!(value.shape, Shape::Typed(..))
        && checker.is(value, Type::SET)
        && ["_type", "type"].iter().all(|name| checker.lookup(value, name).presence == Presence::Unknown)
}

#[derive(Clone, Copy)]
pub struct Definer<'a> {
    /// The option or group that is being defined.
    cursor: Cursor<'a>,
    /// The innermost code of the checked file that holds the definition.
    site: Site<'a>,
    wrappers: u8,
    /// Whether the value at hand is a whole definition of the option, and not a part of one.
    is_whole: bool,
    /// How many `mkIf`s stand around the value, and the content of the innermost.
    conditions: (u8, Option<Place<'a>>),
}

impl<'a> Definer<'a> {
    pub fn new(cursor: Cursor<'a>, site: Site<'a>) -> Self {
        Self { cursor, site, wrappers: 0, is_whole: false, conditions: (0, None) }
    }

    pub fn check_default(
        checker: &mut Checker<'a>,
        default: &'a Thunk<'a>,
        ty: &'a OptionType,
        role: Role<'a>,
        site: Site<'a>,
    ) {
        let definer = Self::new(Cursor::loose(checker.arena.keep(Default::default())), site);
        if let Err(mismatch) = definer.accepts_part(checker, default, Step::Branch, ty) {
            checker.report_mismatch(&mismatch, role, site);
        }
    }

    /// Follows `thunk` to where it is written, if that is in the checked file.
    fn at(self, thunk: &'a Thunk<'a>) -> Self {
        let own = thunk.site().filter(|site| site.cx.is_home());
        Self { site: own.unwrap_or_else(|| self.site.narrowed_to(thunk.place())), ..self }
    }

    /// An option's value needs each of its definitions, so none of them may need that value.
    fn force(self, checker: &mut Checker<'a>, thunk: &'a Thunk<'a>) -> Value<'a> {
        checker.speculate(|checker| match self.is_whole {
            true => checker.computing(self.cursor.path, self.at(thunk).site, |checker| checker.force(thunk)),
            false => checker.force(thunk),
        })
    }

    /// Checks `value` as the definitions of the group at the cursor.
    pub fn define_group(self, checker: &mut Checker<'a>, value: Value<'a>) -> Verdict<'a> {
        self.through_wrappers(checker, value, &|definer, checker, value| {
            if !checker.may_be(value, Type::SET) && !value.is_never() {
                return Mismatch::fails(value, Problem::IsNotDescribed("a set of its options".to_owned()));
            }
            if let Shape::Set(_) = value.shape {
                checker.listing(value).entries.into_iter().for_each(|entry| definer.define(checker, entry));
            }
            Ok(())
        })
    }

    fn through_wrappers(
        mut self,
        checker: &mut Checker<'a>,
        value: Value<'a>,
        check: &dyn Fn(Self, &mut Checker<'a>, Value<'a>) -> Verdict<'a>,
    ) -> Verdict<'a> {
        // A choice that is not made by an option may be a choice between module systems.
        if matches!(value.shape, Shape::Either(either) if either.grade != Grade::Declared) {
            self.cursor.knowledge = Knowledge::Partial;
        }
        checker.judge(value, self.site.cx, &mut |checker, value| {
            if value.is_unknown() || value.is_never() || self.wrappers == WRAPPERS || !checker.affords(1) {
                return Ok(());
            }
            if may_be_property(checker, value) {
                return Ok(());
            }
            let Some(contents) = unwrap(checker, value) else { return check(self, checker, value) };
            let is_condition = checker.field(value, "_type").as_str() == Some("if");
            let each = contents.iter().map(|item| {
                let (count, _) = self.conditions;
                let conditions =
                    if is_condition { (count.saturating_add(1), item.thunk.place()) } else { self.conditions };
                let content = self.force(checker, item.thunk);
                let inner = Self { wrappers: self.wrappers + 1, conditions, ..self.at(item.thunk) };
                inner
                    .through_wrappers(checker, content, check)
                    .map_err(|it| it.inside(Step::Branch, item.thunk.place()))
            });
            // Each is checked, since the options inside report for themselves.
            each.fold(Ok(()), Result::and)
        })
    }

    fn define(mut self, checker: &mut Checker<'a>, entry: Entry<'a>) {
        checker.note_schema(entry.thunk, |checker| {
            super::reads::config(checker, self.cursor, checker.arena.alloc(Default::default()))
        });
        let is_own = entry.place.is_some_and(|place| place.source.path == self.site.place().source.path);
        let name_site = entry.place.filter(|_| is_own).map_or(self.site, |place| self.site.cx.at(place.span));
        if !matches!(entry.presence, Presence::Always | Presence::Sometimes(Grade::Declared)) {
            self.cursor.knowledge = Knowledge::Partial;
        }
        let Some(cursor) = self.cursor.child(checker.arena, entry.name) else {
            if let Some(OptionType::AttrsOf(setting)) = self.cursor.freeform.filter(|_| entry.name != "_module") {
                let cursor = self.cursor.with_suffix(checker.arena, entry.name);
                Self { cursor, ..self }.define_option(checker, entry.thunk, setting, None);
            } else if let Some(complaint) = self.cursor.complaint(checker.arena, entry.name)
                && (self.cursor.is_complete() || self.could_define(checker, entry, complaint.suggestion.as_deref()))
            {
                let finding = complaint.at(name_site);
                checker.report(name_site.cx, Finding { fix: finding.fix.clone().filter(|_| is_own), ..finding });
            }
            return;
        };
        let definer = Self { cursor, wrappers: 0, ..self };
        match &cursor.node.option {
            Some(Declaration { status: Status::Removed(advice), .. }) => {
                let finding = Finding::warning(
                    Rule::UnknownOption,
                    name_site.span,
                    format!("option `{}` was removed", cursor.path),
                );
                let help = advice.as_deref().map(|advice| advice.trim().to_owned()).filter(|advice| !advice.is_empty());
                checker.report(name_site.cx, Finding { help, ..finding });
            }
            Some(option) if option.is_sealed && entry.presence == Presence::Always => {
                let message = format!("option `{}` is read-only, and has its value already", cursor.path);
                let finding = Finding::error(Rule::OptionType, name_site.span, message);
                let label =
                    |it: Finding, at: &Written| it.with_label(&at.source, at.span, "the option is declared here");
                checker.report(name_site.cx, option.written.iter().fold(finding, label));
            }
            Some(option) => {
                definer.define_option(checker, entry.thunk, &option.ty, option.written.as_ref());
                definer.excuse_readers(checker, entry.thunk, option);
            }
            None if cursor.node.is_open && cursor.node.is_empty() => {}
            None => {
                let (definer, value) = (definer.at(entry.thunk), checker.peek(entry.thunk));
                if let Err(mismatch) = definer.define_group(checker, value) {
                    let role = Role::Option(cursor.path, cursor.node.name.as_ref().map(Written::place));
                    checker.report_mismatch(&mismatch, role, definer.site);
                }
            }
        }
    }

    /// Whether `entry` would make sense under the name `meant`. If not, its likeness to that name is chance.
    fn could_define(self, checker: &mut Checker<'a>, entry: Entry<'a>, meant: Option<&str>) -> bool {
        let group = meant.and_then(|meant| self.cursor.child(checker.arena, meant));
        let Some(group) = group.filter(|group| group.node.option.is_none() && !group.node.is_open) else { return true };
        let value = checker.peek(entry.thunk);
        leaves(checker, value)
            .into_iter()
            .all(|leaf| checker.names(leaf).into_iter().all(|name| group.node.children.contains_key(name)))
    }

    /// A module that gives an option its value may count on that value: everywhere if it does so
    /// under its outermost `mkIf`, and else under the same `mkIf`.
    fn excuse_readers(self, checker: &mut Checker<'a>, thunk: &'a Thunk<'a>, option: &'a Declaration) {
        let (OptionType::OneOf(_), Some(written)) = (&option.ty, &option.written) else { return };
        let value = checker.peek(thunk);
        if leaves(checker, value).into_iter().any(|leaf| !leaf.is_unknown() && checker.may_be(leaf, Type::NULL)) {
            return;
        }
        let whole = Place { span: Span { start: 0, end: u32::MAX }, ..self.site.place() };
        let region = match self.conditions {
            (2.., Some(content)) => content,
            _ => whole,
        };
        checker.excuse(written.place(), region);
    }

    fn define_option(
        self,
        checker: &mut Checker<'a>,
        thunk: &'a Thunk<'a>,
        ty: &'a OptionType,
        written: Option<&'a Written>,
    ) {
        let definer = Self { is_whole: !self.cursor.is_repeated, ..self.at(thunk) };
        if let Err(mismatch) = definer.accepts_part(checker, thunk, Step::Branch, ty) {
            checker.report_mismatch(
                &mismatch,
                Role::Option(self.cursor.path, written.map(Written::place)),
                definer.site,
            );
        }
    }

    fn accepts_part(
        self,
        checker: &mut Checker<'a>,
        thunk: &'a Thunk<'a>,
        step: Step<'a>,
        ty: &'a OptionType,
    ) -> Verdict<'a> {
        if let OptionType::Any = ty {
            return Ok(());
        }
        let value = self.force(checker, thunk);
        let definer = Self { wrappers: 0, ..self.at(thunk) };
        let verdict = definer.through_wrappers(checker, value, &|definer, checker, value| {
            Self { is_whole: false, ..definer }.accepts(checker, value, ty)
        });
        verdict.map_err(|mismatch| mismatch.inside(step, thunk.place()))
    }

    /// For a value that is no union and no property.
    fn accepts(self, checker: &mut Checker<'a>, value: Value<'a>, ty: &'a OptionType) -> Verdict<'a> {
        let wrong = || Mismatch::fails(value, Problem::IsNotDescribed(ty.describe()));
        if !ty.may_take(checker, value, self.site) {
            return wrong();
        }
        match ty {
            OptionType::OneOf(_) | OptionType::Coerced(..) => {
                let mut possible = ty.alternatives();
                possible.retain(|member| member.may_take(checker, value, self.site));
                // Of two alternatives for one kind, nothing tells which was meant.
                if let [only] = possible[..] { self.accepts(checker, value, only) } else { Ok(()) }
            }
            OptionType::ListOf(element) => {
                let definer = Self { cursor: self.cursor.element(checker.arena, "*"), ..self };
                let each = checker.items(value).into_iter();
                each.map(|item| definer.accepts_part(checker, item.thunk, Step::Element, element))
                    .fold(Ok(()), Result::and)
            }
            OptionType::AttrsOf(element) if matches!(value.shape, Shape::Set(_)) => {
                let listing = checker.listing(value);
                let named = listing.entries.iter().map(|entry| (entry.name, entry.thunk, Step::Field(entry.name)));
                let each = named.chain(listing.others.iter().map(|item| ("*", item.thunk, Step::Value))).map(
                    |(name, thunk, step)| {
                        let definer = Self { cursor: self.cursor.element(checker.arena, name), ..self };
                        definer.accepts_part(checker, thunk, step, element)
                    },
                );
                each.fold(Ok(()), Result::and)
            }
            OptionType::Submodule(node) => self.accepts_submodule(checker, value, node),
            _ => Ok(()),
        }
    }

    fn accepts_submodule(self, checker: &mut Checker<'a>, value: Value<'a>, node: &'a Node) -> Verdict<'a> {
        let (body, is_module) = match value.shape {
            Shape::Closure(closure) if closure.cx.is_home() => {
                (checker.speculate(|checker| checker.enter(closure, None)), true)
            }
            Shape::Set(_) => (value, node.takes_modules),
            _ => return Ok(()),
        };
        let has = |checker: &mut Checker<'a>, name| checker.lookup(body, name).presence != Presence::Never;
        // A whole module may declare options of its own.
        if is_module && ["imports", "options", "config", "_file", "freeformType"].iter().any(|name| has(checker, name))
        {
            return Ok(());
        }
        Self { cursor: self.cursor.into_submodule(node), ..self }.define_group(checker, body)
    }
}
