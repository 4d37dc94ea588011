//! A generated program, as nixty reads it and as Nix runs it.

use std::ops::Range;

use crate::ty::{ALIASES, Ty};

/// The spies by which a watched run tells that the suspect was reached, and that an exception applies.
pub const REACHED: usize = 0;
pub const EXEMPT: usize = 1;
/// The suspect is the selection in `e.a or d`, and Nix took the default instead.
pub const BYPASSED: usize = 2;

/// `full` forces an expression in full. The rest makes Nix follow the two exceptions of the promise: builtins check
/// every argument, and nothing is claimed of a run with an empty list or map. Nor is it if a failure was caught.
const WATCHERS: &str = r#"
let real = builtins; exempt = say "1" 0; in let
  full = v: real.deepSeq v v;
  reached = v: say "0" 0 (full v);
  seen = v: if v == [ ] then exempt v else v;
  builtins = real // {
    all = f: xs: real.all (x: x) (full (map f xs));
    any = f: xs: real.any (x: x) (full (map f xs));
    sort = f: xs: real.deepSeq (map (x: f x x && true) xs) (real.sort f xs);
    mapAttrs = f: s: if s == { } then exempt s else real.mapAttrs f s;
    listToAttrs = xs: real.deepSeq (map (x: { inherit (x) value; }) xs) (real.listToAttrs xs);
    tryEval = v: let r = real.tryEval v; in if r.success then r else exempt r;
  };
in "#;

pub struct Program {
    /// Each expression stands in `«»`, and each annotation on a line of its own.
    pub marked: String,
    /// The annotation of the whole, if the program is fully annotated.
    pub declared: Option<Ty>,
}

impl Program {
    fn header(&self) -> String {
        self.declared.as_ref().map_or(String::new(), |ty| format!("{ALIASES}#: {ty}\n"))
    }

    pub fn source(&self) -> String {
        self.header() + &self.marked.replace('«', "(").replace('»', ")")
    }

    /// Where the expression beneath the outermost annotation stands in the source.
    pub fn body(&self) -> Range<usize> {
        self.header().len() + 1..self.source().len() - 1
    }

    /// One line that forces the program in full.
    pub fn for_nix(&self) -> String {
        let source = self.source();
        let code: String = source.lines().filter(|line| !line.starts_with("#:")).collect();
        format!("(v: builtins.deepSeq v v) {code}")
    }

    /// For a program without annotations: a run that tells whether the expression around `span` is reached, and that
    /// forces it and all expressions around it in full.
    pub fn watching(&self, span: Range<usize>) -> String {
        let (mut open, mut around, mut defaults) = (Vec::new(), Vec::new(), Vec::new());
        let characters: Vec<_> = self.marked.chars().collect();
        for (at, character) in self.marked.chars().enumerate() {
            match character {
                '«' => {
                    if characters[..at].ends_with(&[' ', 'o', 'r', ' ']) {
                        defaults.extend(open.last().map(|&parent| (parent, at)));
                    }
                    open.push(at);
                }
                '»' => around.extend(open.pop().filter(|&start| start <= span.start && span.end <= at + 1)),
                _ => {}
            }
        }
        let mut code = WATCHERS.replace('\n', " ");
        for (at, character) in self.marked.chars().enumerate() {
            match character {
                '«' if around.first() == Some(&at) => code += "(reached (",
                '«' if around.contains(&at) => code += "(full (",
                '«' if defaults.contains(&(around[0], at)) => code += "(say \"2\" 0 (",
                '«' => code += "(seen (",
                '»' => code += "))",
                _ => code.push(character),
            }
        }
        code
    }
}
