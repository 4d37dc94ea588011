//! A derivation that is never built as it stands, because `overrideAttrs` completes it.

use crate::diagnostic::Span;
use crate::ecosystem::fallback::additions::bindings;
use crate::ecosystem::file_context::FileContext;
use crate::ecosystem::modules::last_name;
use crate::ir::{Attr, Expr, ExprId, File};

/// Whether the call at `span` of the checked file may lack what its builder needs.
pub fn is_template<'a>(here: &'a FileContext<'a>, span: Span) -> bool {
    let is_overridden_by_caller = || {
        let mut is_overridden = false;
        here.project.for_each_own_file(|file| is_overridden |= overrides_result_of(file, here.file));
        is_overridden
    };
    is_overridden(here.file, span)
        || match here.is_in_checkout() {
            // `chatterino2/common.nix` is no package, but what two of them start from.
            true => here.caller().is_none_or(|caller| caller.is_package),
            false => is_overridden_by_caller(),
        }
}

/// Whether `file` overrides the attributes of something that it makes from the file `other`.
fn overrides_result_of(file: &File, other: &File) -> bool {
    file.exprs.iter().zip(&file.spans).any(|(expr, &span)| {
        let Expr::Path(text) = expr else { return false };
        let path = file.resolve(text);
        (path == other.path() || path.join("default.nix") == other.path()) && is_overridden(file, span)
    })
}

/// Whether the file overrides the attributes of what it makes at `span`, or takes only a part of that.
fn is_overridden(file: &File, span: Span) -> bool {
    let is_inside = |expr: ExprId| file.span(expr).contains(span);
    let holders: Vec<_> = file.exprs.iter().flat_map(bindings).filter(|binding| is_inside(binding.value)).collect();
    let is_holder = |name: &str| holders.iter().any(|binding| binding.name == name);
    let overrides =
        |attr: &Attr| matches!(attr, Attr::Static(it, _) if it.starts_with("override") && it.ends_with("Attrs"));
    // `inherit (e) a` binds `e` without a name.
    is_holder("")
        || file.exprs.iter().any(|expr| {
            let Expr::Select { set, path, .. } = expr else { return false };
            let Some(index) = path.iter().position(overrides) else { return false };
            let subject = match (path[..index].last(), &file[*set]) {
                (Some(Attr::Static(name, _)), _) => Some(name.as_str()),
                (_, Expr::Apply { function, .. }) => last_name(file, *function),
                _ => last_name(file, *set),
            };
            is_inside(*set) || subject.is_some_and(is_holder)
        })
}
