//! What a file's syntax says of other files: which are modules, and which are something else.

use std::path::PathBuf;

use super::last_name;
use super::systems::Class;
use crate::check::Files;
use crate::ir::{Expr, ExprId, File};

#[derive(Default)]
pub struct References {
    /// Files that it lists under a name such as `modules` or `nixosModules`, with the class that the name tells.
    pub modules: Vec<(PathBuf, Option<Class>)>,
    /// Files that it passes to some function, such as `import` or `submodule`.
    pub passed: Vec<PathBuf>,
    /// Those of them that it imports just to give them a name in a set.
    pub exported: Vec<PathBuf>,
}

impl References {
    pub fn of(files: &dyn Files, file: &File) -> Self {
        let mut references = Self::default();
        for expr in &file.exprs {
            match expr {
                Expr::Apply { function, args } => references.note_call(files, file, *function, args),
                Expr::Set(set) => {
                    set.fields.iter().for_each(|it| references.note_field(files, file, &it.name, it.value))
                }
                _ => {}
            }
        }
        references
    }

    fn note_call(&mut self, files: &dyn Files, file: &File, function: ExprId, args: &[ExprId]) {
        self.passed.extend(args.iter().filter_map(|&arg| path(files, file, arg)));
        let word =
            last_name(file, function).and_then(|it| it.strip_suffix("System").or(it.strip_suffix("Configuration")));
        if let (Some(class), Some(Expr::Set(settings))) =
            (word.and_then(Class::named), args.first().map(|&it| &file[it]))
        {
            settings.field("modules").into_iter().for_each(|it| self.collect(files, file, it.value, Some(class)));
        }
    }

    fn note_field(&mut self, files: &dyn Files, file: &File, name: &str, value: ExprId) {
        if let Expr::Apply { function, args } = &file[value]
            && let (Expr::Builtin(function), &[only]) = (&file[*function], &args[..])
            && function == "import"
        {
            self.exported.extend(path(files, file, only));
        }
        // What is imported under a plural is a set of modules, and no module itself.
        let plural = name.strip_suffix("Modules").filter(|_| !matches!(file[value], Expr::Apply { .. }));
        match plural.or(name.strip_suffix("Module")).and_then(Class::named) {
            Some(class) => self.collect(files, file, value, Some(class)),
            None if name == "modules" && matches!(file[value], Expr::List(_) | Expr::Binary { .. }) => {
                self.collect(files, file, value, None);
            }
            None => {}
        }
    }

    /// The files in a list of modules, a set of them, or the `imports` of one that is written in place.
    fn collect(&mut self, files: &dyn Files, file: &File, start: ExprId, class: Option<Class>) {
        let mut pending = vec![(start, true)];
        while let Some((expr, is_collection)) = pending.pop() {
            match &file[expr] {
                Expr::Path(_) => self.modules.extend(path(files, file, expr).map(|path| (path, class))),
                Expr::List(elements) => pending.extend(elements.iter().map(|&element| (element, false))),
                Expr::Binary { left, right, .. } if path(files, file, *left).is_none() => {
                    pending.extend([(*left, is_collection), (*right, is_collection)]);
                }
                Expr::Apply { args, .. } if let [only] = args[..] => pending.push((only, false)),
                Expr::Lambda(lambda) => pending.push((lambda.body, false)),
                Expr::Let { body, .. } | Expr::With { body, .. } => pending.push((*body, is_collection)),
                Expr::Set(set) => {
                    let fields = set.fields.iter().filter(|field| is_collection || field.name == "imports");
                    pending.extend(fields.map(|field| (field.value, false)));
                    pending.extend(set.computed.iter().filter(|_| is_collection).map(|&(_, value)| (value, false)));
                }
                _ => {}
            }
        }
    }
}

fn path(files: &dyn Files, file: &File, expr: ExprId) -> Option<PathBuf> {
    let Expr::Path(text) = &file[expr] else { return None };
    Some(files.import_target(&file.resolve(text)))
}
