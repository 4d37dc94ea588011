//! The repair for a module that uses an argument which its header does not name.

use super::Workspace;
use crate::check::Arena;
use crate::diagnostic::{Finding, Fix, Rule, Span};
use crate::ir::{Expr, ExprId, File};

impl Workspace {
    pub(super) fn offer_module_arguments(&self, file: &File, findings: &mut [Finding]) {
        let is_open = |finding: &&mut Finding| finding.rule == Rule::UndefinedVariable && finding.help.is_none();
        let mut undefined = findings.iter_mut().filter(is_open).filter(|finding| finding.fix.is_none()).peekable();
        if undefined.peek().is_none() {
            return;
        }
        let (arena, top) = (Arena::default(), file.root_function().unwrap_or(file.root));
        let mut checker = self.analyse(&arena, file, &|_| {}).0;
        let followed = self.followed();
        let is_function = |expr: &ExprId| matches!(file[*expr], Expr::Lambda(_));
        for finding in undefined {
            let (name, Some(variable)) = (file.source.slice(finding.span), file.at(finding.span)) else { continue };
            let functions = file.ancestors(variable).map(|(outer, _)| outer).filter(is_function);
            let module = functions.chain((top == file.root).then_some(top)).find(|&expr| {
                let arguments = self.module_arguments(&mut checker, file, expr);
                arguments.is_some_and(|arguments| checker.names(arguments).contains(&name))
            });
            let Some(module) = module else { continue };
            let is_sure = followed.as_ref().is_some_and(|followed| !followed.memberships(file, module).is_empty());
            finding.help = Some(format!("a module gets `{name}` by naming it in its header"));
            finding.fix = Some(adding(file, module, name).sure_if(is_sure));
        }
    }
}

fn adding(file: &File, module: ExprId, name: &str) -> Fix {
    let (source, start) = (&file.source, file.span(module).start);
    let Expr::Lambda(lambda) = &file[module] else {
        return Fix::inserting(start, format!("{{ {name}, ... }}:{}", source.line_break()));
    };
    match (&lambda.pattern, &lambda.name) {
        (Some(pattern), _) => {
            let inside = source.slice(Span { end: pattern.span.end - 1, ..pattern.span }).trim_end();
            let Some(before) = inside.strip_suffix("...").filter(|_| pattern.ellipsis) else {
                return Fix::inserting(pattern.span.start + 1, format!(" {name},"));
            };
            let dots = pattern.span.start + before.len() as u32;
            let gap =
                source.indent_before(dots).map_or(" ".to_owned(), |indent| [source.line_break(), indent].concat());
            Fix::inserting(dots, format!("{name},{gap}"))
        }
        (None, Some((whole, span))) if whole == "_" => Fix::replacing(*span, format!("{{ {name}, ... }}")),
        (None, _) => Fix::inserting(start, format!("{{ {name}, ... }}@")),
    }
}
