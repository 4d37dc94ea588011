//! The names that are in scope in every file.

use crate::ir::{Expr, Name};

/// Every name in `builtins`, sorted, with those that need an experimental feature or a setting.
#[rustfmt::skip]
pub const BUILTIN_NAMES: &[&str] = &[
    "abort", "add", "addDrvOutputDependencies", "addErrorContext", "all", "any", "appendContext", "attrNames",
    "attrValues", "baseNameOf", "bitAnd", "bitOr", "bitXor", "break", "builtins", "catAttrs", "ceil",
    "compareVersions", "concatLists", "concatMap", "concatStringsSep", "convertHash", "currentSystem", "currentTime",
    "deepSeq", "derivation", "derivationStrict", "dirOf", "div", "elem", "elemAt", "exec", "false", "fetchClosure",
    "fetchGit", "fetchMercurial", "fetchTarball", "fetchTree", "fetchurl", "filter", "filterSource", "findFile",
    "flakeRefToString", "floor", "foldl'", "fromJSON", "fromTOML", "functionArgs", "genList", "genericClosure",
    "getAttr", "getContext", "getEnv", "getFlake", "groupBy", "hasAttr", "hasContext", "hashFile", "hashString",
    "head", "import", "importNative", "intersectAttrs", "isAttrs", "isBool", "isFloat", "isFunction", "isInt",
    "isList", "isNull", "isPath", "isString", "langVersion", "length", "lessThan", "listToAttrs", "map", "mapAttrs",
    "match", "mul", "nixPath", "nixVersion", "null", "outputOf", "parseDrvName", "parseFlakeRef", "partition", "path",
    "pathExists", "placeholder", "readDir", "readFile", "readFileType", "removeAttrs", "replaceStrings",
    "scopedImport", "seq", "sort", "split", "splitVersion", "storeDir", "storePath", "stringLength", "sub",
    "substring", "tail", "throw", "toFile", "toJSON", "toPath", "toString", "toXML", "trace", "traceVerbose", "true",
    "tryEval", "typeOf", "unsafeDiscardOutputDependency", "unsafeDiscardStringContext", "unsafeGetAttrPos", "warn",
    "zipAttrsWith",
];

/// The builtins that are global under their own name, sorted. The others are global as `__name`.
#[rustfmt::skip]
pub const GLOBAL_NAMES: &[&str] = &[
    "abort", "baseNameOf", "break", "builtins", "derivation", "derivationStrict", "dirOf", "false", "fetchGit",
    "fetchMercurial", "fetchTarball", "fetchTree", "fromTOML", "import", "isNull", "map", "null", "placeholder",
    "removeAttrs", "scopedImport", "throw", "toString", "true",
];

pub fn global(name: &str) -> Option<Expr> {
    let is_global = |name: &str| GLOBAL_NAMES.binary_search(&name).is_ok();
    match name {
        "true" => Some(Expr::Bool(true)),
        "false" => Some(Expr::Bool(false)),
        "null" => Some(Expr::Null),
        "builtins" => Some(Expr::Builtins),
        _ => match name.strip_prefix("__") {
            Some(bare) => (is_builtin(bare) && !is_global(bare)).then(|| Expr::Builtin(Name::new(bare))),
            None => is_global(name).then(|| Expr::Builtin(Name::new(name))),
        },
    }
}

pub fn is_builtin(name: &str) -> bool {
    BUILTIN_NAMES.binary_search(&name).is_ok()
}
