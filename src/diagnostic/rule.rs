//! Every rule, declared once. Each has a page under `rules/`, whose examples run as tests.

macro_rules! rules {
    ($($name:ident $code:literal $summary:literal,)*) => {
        /// A kind of mistake.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
        #[non_exhaustive]
        pub enum Rule {
            $(#[doc = $summary] $name,)*
        }

        impl Rule {
            pub const ALL: &[Rule] = &[$(Rule::$name,)*];

            /// The name that users see and write.
            pub fn code(self) -> &'static str {
                match self {
                    $(Rule::$name => $code,)*
                }
            }

            pub fn summary(self) -> &'static str {
                match self {
                    $(Rule::$name => $summary,)*
                }
            }

            /// What the rule means, a faulty example and its repair, in Markdown.
            pub fn page(self) -> String {
                let body = match self {
                    $(Rule::$name => include_str!(concat!("rules/", $code, ".md")),)*
                };
                format!("## {}\n\n{}\n\n{body}", self.code(), self.summary())
            }
        }
    };
}

rules! {
    SyntaxError "syntax-error" "The file is not valid Nix.",
    UnreadableFile "unreadable-file" "The file cannot be read, or is saved in an encoding that Nix refuses.",
    LimitExceeded "limit-exceeded" "The file is too large or too deeply nested to check.",
    UndefinedVariable "undefined-variable" "No binding, argument or `with` supplies the name.",
    DuplicateAttribute "duplicate-attribute" "A name is defined twice in one set, `let` or pattern.",
    TypeMismatch "type-mismatch" "An operator or a function gets a value of a type that it does not take.",
    CannotCoerce "cannot-coerce" "A value that has no string form is used as a string.",
    NotAFunction "not-a-function" "A value that is no function is called.",
    MissingAttribute "missing-attribute" "A set lacks the selected name.",
    MissingArgument "missing-argument" "A function is called without an argument that it requires.",
    UnexpectedArgument "unexpected-argument" "A function is called with an argument that it does not take.",
    InfiniteRecursion "infinite-recursion" "A value is needed in order to compute itself.",
    AnnotationMismatch "annotation-mismatch" "Code does not keep the promise of a `#:` annotation.",
    MalformedAnnotation "malformed-annotation" "A `#:` comment is not a valid type or alias.",
    MissingFile "missing-file" "A path that Nix will read does not exist.",
    UntrackedFile "untracked-file" "A flake uses a file that git does not track.",
    RemovedPackage "removed-package" "A package that nixpkgs has removed is used.",
    UnknownOption "unknown-option" "No module declares the option.",
    OptionType "option-type" "A definition or a default does not have its option's type.",
    ModuleStructure "module-structure" "A module is laid out in a way that the module system refuses.",
    UnusedIgnore "unused-ignore" "A `# nixty: ignore` comment suppresses nothing.",
    FlakeStructure "flake-structure" "A `flake.nix` is laid out in a way that Nix refuses.",
    FlakeOutput "flake-output" "An output of a flake is not what Nix's commands take it for.",
    ImpureFlake "impure-flake" "A flake uses something that pure evaluation forbids.",
    ConflictingDefinitions "conflicting-definitions" "An option has definitions that its type cannot merge.",
    DuplicateOption "duplicate-option" "A configuration declares an option twice.",
    MissingValue "missing-value" "An option is read, but has neither a definition nor a default.",
    FailedAssertion "failed-assertion" "A configuration fails an assertion of one of its modules.",
    UncheckedAnnotation "unchecked-annotation" "A part of an annotated binding is taken on trust. Off by default.",
    RefusedArgument "refused-argument" "A builder or a package is sure to throw for the arguments that it gets.",
    RenamedOption "renamed-option" "An option is set under a name that it no longer has.",
    DocumentedType "documented-type" "A doc comment gives a type that is false, or that nothing checks. Off by default.",
    DisallowedPackage "disallowed-package" "An unfree or insecure package comes from a set that does not allow it.",
    EvaluationError "evaluation-error" "An output reaches a `throw`, a failing `assert`, or a builtin that refuses its argument.",
    EvaluationWarning "evaluation-warning" "Nix prints a warning while it evaluates an output.",
    NotChecked "not-checked" "A part of an output needs something that is not here.",
    PackageLayout "package-layout" "A package in `pkgs/by-name` breaks a rule of that folder.",
}

impl Rule {
    /// Whether most of its findings come from evaluating the outputs.
    pub(crate) fn needs_outputs(self) -> bool {
        use Rule::*;
        matches!(
            self,
            DisallowedPackage
                | EvaluationError
                | EvaluationWarning
                | FailedAssertion
                | FlakeOutput
                | MissingValue
                | NotChecked
                | RefusedArgument
        )
    }

    /// Whether the rule reports without being asked to.
    pub(crate) fn is_on_by_default(self) -> bool {
        !matches!(self, Rule::UncheckedAnnotation | Rule::DocumentedType)
    }
}

impl std::str::FromStr for Rule {
    type Err = String;

    fn from_str(code: &str) -> Result<Rule, String> {
        let unknown = || match super::closest(code, Rule::ALL.iter().map(|rule| rule.code())) {
            Some(meant) => format!("unknown rule `{code}`; did you mean `{meant}`?"),
            None => format!("unknown rule `{code}`; `nixty explain` lists the rules"),
        };
        Rule::ALL.iter().copied().find(|rule| rule.code() == code).ok_or_else(unknown)
    }
}
