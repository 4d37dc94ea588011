//! The files that define `lib`. Its signatures say what their functions are given, and must give.

use crate::check::{Checker, Shape, Thunk};
use crate::diagnostic::{Finding, Severity};
use crate::ir::File;
use crate::signature::{Member, Namespace};

/// The part of `lib` after which the file is named, as `fixedPoints` is in `fixed-points.nix`.
fn namespace_of<'a>(checker: &Checker<'a>, file: &File) -> Option<&'a Namespace> {
    file.header().filter(|header| header.formals.len() == 1)?.formal("lib")?;
    let named = if file.path().ends_with("default.nix") { file.folder() } else { file.path() };
    let stem = named.file_stem()?.to_str()?.replace('-', "");
    let namespace = checker.signatures.lib().members.iter().find_map(|(name, member)| match member {
        Member::Namespace(namespace) if name.eq_ignore_ascii_case(&stem) => Some(&**namespace),
        _ => None,
    })?;
    // A project may have its own variant of one part, but not of the core.
    let has = |core: &str| checker.files.kind(&named.with_file_name(core)).is_some();
    ["fixed-points.nix", "trivial.nix"].into_iter().all(has).then_some(namespace)
}

pub fn check_source<'a>(checker: &mut Checker<'a>, file: &'a File, root: &'a Thunk<'a>) {
    let Some(namespace) = namespace_of(checker, file) else { return };
    checker.review(root, move |checker| {
        let set = checker.behind_parameters(root);
        let signed =
            checker.listing(set).entries.into_iter().filter_map(|field| match namespace.members.get(field.name)? {
                Member::Value(entry) => Some((entry, field.thunk)),
                Member::Namespace(_) => None,
            });
        let signed: Vec<_> = signed.collect();
        // A project's own `strings.nix` shares a few names at most.
        if 2 * signed.len() <= namespace.members.len() {
            return;
        }
        for (entry, field) in signed {
            if let Shape::Closure(function) = checker.peek(field).shape
                && function.cx.is_home()
            {
                // The signatures may be those of another release.
                let as_warning = |finding: Finding| Some(finding.with_severity(Severity::Warning));
                checker.revising(|checker| checker.try_signature(entry, function), as_warning);
            }
        }
    });
}
