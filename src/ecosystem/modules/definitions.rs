//! Definitions and defaults, held to the types of their options.

use super::assertions::leaves;
use super::cursor::{Cursor, Knowledge};
use super::options::{Declaration, Node, OptionType, Status, Written};
use super::outline::MODULE_KEYS;
use super::properties::{Property, Wrapper, taken_off};
use super::reader::sure_part;
use super::siblings::Siblings;
use crate::check::{
    Checker, Complaint, Entry, Grade, Item, Mismatch, Place, Presence, Problem, Requirement, Role, Shape, Site, Step,
    Thunk, Value, Verdict,
};
use crate::diagnostic::{Finding, Rule, Severity, Span};
use crate::types::Type;

/// Properties within properties that are looked through.
const WRAPPERS: usize = 16;

/// The definitions inside `mkIf`, `mkMerge`, `mkDefault` and kin; `None` for any other value.
pub fn unwrap<'a>(checker: &mut Checker<'a>, value: Value<'a>) -> Option<Vec<Item<'a>>> {
    if !matches!(value.shape, Shape::Set(_) | Shape::Typed(_, Grade::Inferred | Grade::Declared)) {
        return None;
    }
    let name = match Property::of(checker, value)? {
        Property::If | Property::Override | Property::Order => "content",
        Property::Definition => "value",
        Property::Merge => {
            let contents = checker.field(value, "contents");
            return Some(checker.items(contents));
        }
    };
    Some(checker.lookup(value, name).field.map(Item::from).into_iter().collect())
}

/// A set that is known by a loose signature alone.
fn may_be_property<'a>(checker: &mut Checker<'a>, value: Value<'a>) -> bool {
    matches!(value.shape, Shape::Typed(..))
        && checker.is(value, Type::SET)
        && ["_type", "type"].iter().all(|name| checker.lookup(value, name).presence == Presence::Unknown)
}

/// The type of the option that `subject` names, which is `written` there.
pub fn requirement<'a>(subject: &'a str, written: Option<Place<'a>>) -> Requirement<'a> {
    let declaration = written.map(|place| (place, "the option is declared here"));
    Requirement { subject, rule: Rule::OptionType, severity: Severity::Error, declaration, is_scattered: true }
}

#[derive(Clone, Copy)]
pub struct Definer<'a> {
    /// The option or group that is being defined.
    cursor: Cursor<'a>,
    /// The innermost code of the checked file that holds the definition.
    site: Site<'a>,
    /// The properties around the value at hand, outermost first, with those that a group has pushed down.
    wrappers: &'a [Wrapper<'a>],
    /// Whether the value at hand is a whole definition of the option, and not a part of one.
    is_whole: bool,
    /// How many `mkIf`s stand around the value, and the content of the innermost.
    conditions: (u8, Option<Place<'a>>),
    /// All that the file defines at the cursor.
    here: Siblings<'a>,
    /// All that it defines at the top of the enclosing module or submodule.
    top: Siblings<'a>,
}

impl<'a> Definer<'a> {
    pub fn new(cursor: Cursor<'a>, site: Site<'a>) -> Self {
        // A definition that no configuration has come to may be meant for other versions or systems.
        let cursor = if cursor.is_followed { cursor.in_part() } else { cursor };
        let (here, top) = Default::default();
        Self { cursor, site, wrappers: &[], is_whole: false, conditions: (0, None), here, top }
    }

    /// For a value whose place among the options is not known.
    pub fn loose(checker: &Checker<'a>, site: Site<'a>) -> Self {
        Self::new(Cursor::loose(checker.arena.keep(Default::default())), site)
    }

    pub fn accepts_whole(self, checker: &mut Checker<'a>, thunk: &'a Thunk<'a>, ty: &'a OptionType) -> Verdict<'a> {
        self.accepts_part(checker, thunk, Step::Branch, ty)
    }

    /// Checks the `definitions` of the module whose set is `body`.
    pub fn define_module(self, checker: &mut Checker<'a>, body: Value<'a>, definitions: Value<'a>) -> Verdict<'a> {
        let top = Siblings::only(checker, checker.ready(body));
        Self { here: top, top, ..self }.define_group(checker, definitions)
    }

    fn report_mismatch(self, checker: &mut Checker<'a>, mismatch: &Mismatch<'a>, written: Option<&'a Written>) {
        let subject = checker.arena.str(&format!("option `{}`", self.cursor.path));
        checker.report_mismatch(mismatch, Role::Required(requirement(subject, written.map(Written::place))), self.site);
    }

    /// Reports a property that stays on the value.
    fn report_property(self, checker: &mut Checker<'a>, place: Option<Place<'a>>, message: String, help: &str) {
        let own = place.filter(|place| place.source.path == self.site.place().source.path);
        let span = own.map_or(self.site.span, |place| place.span);
        checker.report(self.site.cx, Finding::error(Rule::OptionType, span, message).with_help(help));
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
    fn define_group(self, checker: &mut Checker<'a>, value: Value<'a>) -> Verdict<'a> {
        // What looks like a group may be part of a submodule that an unread module declares.
        let Cursor { node, path, freeform, .. } = self.cursor;
        let is_group = self.cursor.is_complete() || node.is_upstream && freeform.is_none();
        self.through_wrappers(checker, value, &|definer, checker, value| {
            let mut pushed = definer.wrappers.iter().copied().filter(|it| is_group && it.0 != Property::Merge);
            if let Some((property, place)) = pushed.clone().find(|it| !it.0.is_pushed_down()) {
                let message = format!("{} stands around `{path}`, which is a group of options", property.words());
                definer.report_property(checker, place, message, "put it around the value of one option");
                return Ok(());
            }
            let definer = Self { wrappers: checker.arena.slice(pushed.by_ref().collect::<Vec<_>>()), ..definer };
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
        let mut has_fitting_string = false;
        let verdict = checker.judge(value, self.site.cx, &mut |checker, value| {
            if value.is_unknown() || value.is_never() || self.wrappers.len() == WRAPPERS || !checker.affords(1) {
                return Ok(());
            }
            if may_be_property(checker, value) {
                return Ok(());
            }
            let (Some(contents), Some(property)) = (unwrap(checker, value), Property::of(checker, value)) else {
                check(self, checker, value)?;
                has_fitting_string |= checker.is(value, Type::STRING);
                return Ok(());
            };
            let is_condition = property == Property::If;
            let wrappers = checker.arena.slice([self.wrappers, &[(property, value.origin)]].concat());
            let each = contents.iter().map(|item| {
                let (count, _) = self.conditions;
                let conditions =
                    if is_condition { (count.saturating_add(1), item.thunk.place()) } else { self.conditions };
                let content = self.force(checker, item.thunk);
                let inner = Self { wrappers, conditions, ..self.at(item.thunk) };
                inner
                    .through_wrappers(checker, content, check)
                    .map_err(|it| it.inside(Step::Branch, item.thunk.place()))
            });
            // Each is checked, since the options inside report for themselves.
            each.fold(Ok(()), Result::and)
        });
        // `optionalString c "a"` is the right kind of value, and fails only where `c` does.
        verdict.map_err(|it| if has_fitting_string && checker.is(it.culprit, Type::STRING) { it.partial() } else { it })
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
        self.here = self.here.child(checker, entry.name);
        let Some(cursor) = self.cursor.child(checker.arena, entry.name) else {
            if let Some(OptionType::AttrsOf(setting)) = self.cursor.freeform.filter(|_| entry.name != "_module") {
                let cursor = self.cursor.with_suffix(checker.arena, entry.name);
                Self { cursor, ..self }.define_option(checker, entry.thunk, setting, None);
            } else if let Some(complaint) = self.complaint(checker, entry)
                && (self.cursor.is_complete() || self.could_define(checker, entry, complaint.suggestion.as_deref()))
                && !self.top.take_any_name(checker)
            {
                let finding = complaint.at(name_site);
                checker.report(name_site.cx, Finding { fix: finding.fix.clone().filter(|_| is_own), ..finding });
            }
            return;
        };
        let definer = Self { cursor, ..self };
        match &cursor.node.option {
            Some(Declaration { status: Status::Removed(_), .. }) if cursor.is_followed => {}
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
                // An internal option is derived from others, and read where those allow it.
                let is_derived =
                    option.is_fixed && option.written.as_ref().is_some_and(|it| Some(&*it.source.path) == cursor.file);
                if let Some(place) = entry.thunk.place().filter(|_| is_derived) {
                    checker.excuse_what_is_tested(place);
                }
            }
            None if cursor.node.is_open && cursor.node.is_empty() => {}
            None => {
                let (definer, value) = (definer.at(entry.thunk), checker.peek(entry.thunk));
                if let Err(mismatch) = definer.define_group(checker, value) {
                    definer.report_mismatch(checker, &mismatch, cursor.node.name.as_ref());
                }
            }
        }
    }

    fn complaint(self, checker: &mut Checker<'a>, entry: Entry<'a>) -> Option<Complaint<'a>> {
        self.cursor.complaint(checker.arena, entry.name).or_else(|| {
            let complaint = self.cursor.stray_setting(checker.arena, entry.name)?;
            let value = checker.peek(entry.thunk);
            (entry.presence == Presence::Always && !checker.may_be(value, Type::SET)).then_some(complaint)
        })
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
        if let Err(mismatch) = definer.accepts_whole(checker, thunk, ty) {
            definer.report_mismatch(checker, &mismatch, written);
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
        let verdict = self.at(thunk).through_wrappers(checker, value, &|definer, checker, value| {
            Self { is_whole: false, ..definer }.accepts_unwrapped(checker, value, ty)
        });
        verdict.map_err(|mismatch| mismatch.inside(step, thunk.place()))
    }

    /// For the value inside all properties. One that does not come off is a set like any other to the type.
    fn accepts_unwrapped(self, checker: &mut Checker<'a>, value: Value<'a>, ty: &'a OptionType) -> Verdict<'a> {
        let (off, left) = self.wrappers.split_at(taken_off(self.wrappers));
        let takes_any_set = |ty: &&OptionType| match ty {
            OptionType::AttrsOf(inner) => inner.alternatives().iter().any(|it| matches!(it, OptionType::Any)),
            other => matches!(other, OptionType::Any | OptionType::Submodule(_)),
        };
        if let (Some(&(outer, _)), Some(&(inner, place))) = (off.last(), left.first())
            && !ty.alternatives().iter().any(takes_any_set)
        {
            let option =
                if self.cursor.path.is_empty() { "the option".into() } else { format!("`{}`", self.cursor.path) };
            let message = format!("{} stands inside {}, so {option} gets it as a value", inner.words(), outer.words());
            let help =
                "from the outside, the order is: `mkIf` and `mkMerge`, then one priority, then `mkBefore` or `mkAfter`";
            self.report_property(checker, place, message, help);
            return Ok(());
        }
        Self { wrappers: &[], ..self }.accepts(checker, value, ty)
    }

    /// For a value that is no union and no property.
    fn accepts(self, checker: &mut Checker<'a>, value: Value<'a>, ty: &'a OptionType) -> Verdict<'a> {
        if !ty.may_take(checker, value, self.site) {
            return Mismatch::fails(value, Problem::IsNotDescribed(ty.describe()));
        }
        match ty {
            OptionType::OneOf(members) => {
                let possible: Vec<_> = members.iter().filter(|it| it.may_take(checker, value, self.site)).collect();
                // Of two alternatives for one kind, nothing tells which was meant.
                if let [only] = possible[..] { self.accepts(checker, value, only) } else { Ok(()) }
            }
            // What passes the first type's own check goes to the function as it is.
            OptionType::Coerced(from, _) if from.may_take(checker, value, self.site) => Ok(()),
            OptionType::Coerced(_, to) => self.accepts(checker, value, to),
            // The result of each call is a definition.
            OptionType::FunctionTo(result)
                if let Shape::Closure(closure) = value.shape
                    && closure.cx.is_home() =>
            {
                let body = closure.cx.site(closure.lambda.body).place();
                let entered = checker.lazy_at(Some(body), move |checker| checker.enter(closure, None));
                checker.escape(entered);
                Self { cursor: self.cursor.element(checker.arena, "*"), ..self }.accepts_part(
                    checker,
                    entered,
                    Step::Result,
                    result,
                )
            }
            OptionType::ListOf(element) => {
                let definer =
                    Self { cursor: self.cursor.element(checker.arena, "*"), here: Siblings::default(), ..self };
                let each = checker.items(value).into_iter();
                each.map(|item| definer.accepts_part(checker, item.thunk, Step::Element, element))
                    .fold(Ok(()), Result::and)
            }
            OptionType::AttrsOf(element) if matches!(value.shape, Shape::Set(_)) => {
                let listing = checker.listing(value);
                let named = listing.entries.iter().map(|entry| (entry.name, entry.thunk, Step::Field(entry.name)));
                let each = named.chain(listing.others.iter().map(|item| ("*", item.thunk, Step::Value))).map(
                    |(name, thunk, step)| {
                        let definer = Self {
                            cursor: self.cursor.element(checker.arena, name),
                            here: self.here.child(checker, name),
                            ..self
                        };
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
            Shape::Set(_) => (value, node.filled().takes_modules),
            _ => return Ok(()),
        };
        let definer = Self { cursor: self.cursor.into_submodule(node), ..self };
        let top = self.here.or_only(checker, checker.ready(value));
        let definer = Self { here: top, top, ..definer };
        if !is_module || unwrap(checker, body).is_some() {
            return definer.define_group(checker, body);
        }
        // A whole module may declare options of its own.
        if ["imports", "require", "options"].iter().any(|name| checker.lookup(body, name).presence != Presence::Never) {
            return Ok(());
        }
        let definitions = sure_part(checker, body, "config").unwrap_or_else(|| checker.without(body, &MODULE_KEYS));
        definer.define_group(checker, definitions)
    }
}
