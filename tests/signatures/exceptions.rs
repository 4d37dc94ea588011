//! What random arguments cannot settle.

/// Entries that are never called, and why.
pub const NOT_CALLED: &[(&str, &[&str])] = &[
    (
        "fetches",
        &[
            "builtins.fetchClosure",
            "builtins.fetchGit",
            "builtins.fetchMercurial",
            "builtins.fetchTarball",
            "builtins.fetchTree",
            "builtins.fetchurl",
            "builtins.getFlake",
            "lib.fileset.gitTracked",
            "lib.fileset.gitTrackedWith",
        ],
    ),
    ("may fetch from a cache", &["builtins.storePath", "lib.attrsets.toDerivation"]),
    ("runs native code", &["builtins.exec", "builtins.importNative"]),
    ("crashes Nix 2.26, to which it returns an unevaluated value", &["builtins.break"]),
    ("returns all of lib, parts of which throw", &["lib.extend"]),
];

/// Signatures that admit some calls on which Nix reports a type error.
pub const WIDE_ON_PURPOSE: &[&str] = &[
    // They select a name that the caller gives.
    "builtins.getAttr",
    "lib.attrsets.attrVals",
    "lib.attrsets.getAttrs",
    "lib.strings.charToInt",
    "lib.strings.escapeC",
    // The file must hold a function.
    "lib.customisation.callPackageWith",
    "lib.customisation.callPackagesWith",
    "lib.modules.importApply",
    // One part of the arguments decides what another may be.
    "builtins.genericClosure",
    "lib.attrsets.recursiveUpdateUntil",
    "lib.generators.toDhall",
    "lib.generators.toLua",
    // The description, which `null` breaks, is usually replaced.
    "lib.options.mkEnableOption",
];

/// Arguments, counted from 1, that refuse something which the function itself accepts.
pub const NARROW_ON_PURPOSE: &[(&str, usize)] = &[
    // The value is stored, and fails when the result is put to use.
    ("lib.customisation.extendMkDerivation", 1),
    ("lib.customisation.makeScopeWithSplicing'", 2),
    ("lib.fixedPoints.composeManyExtensions", 1),
    ("lib.fixedPoints.toExtension", 1),
    ("lib.gvariant.mkBoolean", 1),
    ("lib.gvariant.mkDouble", 1),
    ("lib.gvariant.mkInt16", 1),
    ("lib.gvariant.mkInt32", 1),
    ("lib.gvariant.mkInt64", 1),
    ("lib.gvariant.mkMaybe", 2),
    ("lib.gvariant.mkObjectpath", 1),
    ("lib.gvariant.mkString", 1),
    ("lib.gvariant.mkUchar", 1),
    ("lib.gvariant.mkUint16", 1),
    ("lib.gvariant.mkUint32", 1),
    ("lib.gvariant.mkUint64", 1),
    ("lib.meta.setName", 1),
    ("lib.meta.updateName", 1),
    ("lib.modules.mergeOptionDecls", 1),
    ("lib.modules.mkIf", 1),
    ("lib.modules.mkMerge", 1),
    ("lib.modules.mkOrder", 1),
    ("lib.modules.mkOverride", 1),
    ("lib.options.mkOption", 1),
    ("lib.types.deferredModuleWith", 1),
    ("lib.types.mkOptionType", 1),
    ("lib.types.separatedString", 1),
    ("lib.types.strMatching", 1),
    // Accepted only where another argument leaves the value unused, or merely printed.
    ("builtins.path", 1),
    ("lib.meta.updateName", 2),
    ("lib.options.mkPackageOption", 2),
    // The only element of a list comes back unchecked.
    ("lib.attrsets.mergeAttrsList", 1),
    ("lib.types.oneOf", 1),
    // A `pname` or `version` that is no string comes back unchecked.
    ("lib.strings.getName", 1),
    ("lib.strings.getVersion", 1),
];

pub const DERIVATION: &str = r#"derivation { name = "a"; system = "a"; builder = "a"; }"#;
const CROSS_INDEX: &str =
    "{ buildBuild = 1; buildHost = 1; buildTarget = 1; hostHost = 1; hostTarget = 1; targetTarget = 1; }";
const OPTION: &str = "(lib.evalModules { modules = [ { options.a = lib.mkOption { type = lib.types.attrsOf lib.types.int; default.b = 1; }; } ]; }).options.a";
const LOCATION: &str = r#"[ "a" ]"#;
const DEFINITIONS: &str = r#"[ { file = "a"; value = 1; } ]"#;
const MODULES: &str = r#"[ { _file = "a"; pos = null; options = { }; config = { }; } ]"#;

/// Good calls of the functions that chance does not satisfy, by the ends of their names.
pub const EXAMPLES: &[(&str, &[&str])] = &[
    ("appendContext", &[r#""a""#, "{ }"]),
    ("hashString", &[r#""sha256""#, r#""a""#]),
    ("hashFile", &[r#""sha256""#, "./dir/file.nix"]),
    ("convertHash", &[r#"{ hash = builtins.hashString "md5" ""; hashAlgo = "md5"; toHashFormat = "sri"; }"#]),
    ("builtins.match builtins.split", &[r#""(a)|(b)""#, r#""a""#]),
    ("fromTOML", &[r#""a = 1""#]),
    ("importTOML", &["./dir/table.toml"]),
    ("findFile", &[r#"[ { path = ./dir; prefix = "a"; } ]"#, r#""a/file.nix""#]),
    ("flakeRefToString", &[r#"{ type = "indirect"; id = "a"; }"#]),
    ("addDrvOutputDependencies", &[r#"(derivation { name = "a"; system = "a"; builder = "a"; }).drvPath"#]),
    ("cmakeOptionType", &[r#""bool""#, r#""a""#, r#""b""#]),
    ("mkEUI64Suffix", &[r#""00:11:22:33:44:55""#]),
    ("ipv6.fromString", &[r#""2001:db8::1/64""#]),
    ("repoRevToName", &[r#""full""#, r#""a""#, r#""b""#, r#""c""#]),
    ("importApply", &["./dir/function.nix", "{ }"]),
    ("callPackageWith callPackagesWith", &["{ }", "./dir/function.nix", "{ }"]),
    (
        "attrListOf attrsOf functionTo lazyAttrsOf listOf loaOf nonEmptyListOf nullOr passwdEntry uniq",
        &["lib.types.int"],
    ),
    ("attrListWith attrsWith", &["{ elemType = lib.types.int; }"]),
    ("either mergeTypes", &["lib.types.int", "lib.types.int"]),
    ("oneOf", &["[ lib.types.int lib.types.str ]"]),
    ("addCheck", &["lib.types.int", "_: true"]),
    ("attrTag", &["{ a = lib.mkOption { }; }"]),
    ("coercedTo", &["lib.types.int", "toString", "lib.types.str"]),
    ("types.unique", &[r#"{ message = "a"; }"#, "lib.types.int"]),
    ("submodule", &["{ }"]),
    ("submoduleWith evalModules", &["{ modules = [ { } ]; }"]),
    ("optionDescriptionPhrase", &["_: true", "lib.types.int"]),
    ("assertEachOneOf", &[r#""a""#, "[ 1 ]", "[ 1 2 ]"]),
    ("checkListOfEnum", &[r#""a""#, "[ 1 2 ]", "[ 1 ]", "1"]),
    ("fixedPoints.fix", &["_: 1"]),
    ("fixedPoints.fix'", &["_: { }"]),
    ("unionOfDisjoint", &["{ a = 1; }", "{ b = 1; }"]),
    ("lists.removePrefix", &["[ 1 ]", "[ 1 2 ]"]),
    ("throwTestFailures", &["{ failures = [ ]; }"]),
    ("textClosureList", &["{ a = lib.noDepEntry 1; }", r#"[ "a" ]"#]),
    ("textClosureMap", &["toString", "{ a = lib.noDepEntry 1; }", r#"[ "a" ]"#]),
    ("commitIdFromGitRepo pathIsGitRepo", &["./dir/.git"]),
    ("withNormalizedHash", &["{ }", "{ outputHash, outputHashAlgo }: 1"]),
    ("extendDerivation", &["true", "{ }", DERIVATION]),
    ("overrideDerivation", &[DERIVATION, "_: { }"]),
    (
        "lazyDerivation",
        &[
            r#"{ derivation = derivation { name = "a"; system = "a"; builder = "a"; outputs = [ "out" ]; }; meta = { }; }"#,
        ],
    ),
    ("mapCrossIndex", &["x: x", CROSS_INDEX]),
    ("renameCrossIndexTo", &[r#""a""#, CROSS_INDEX]),
    (
        "renameCrossIndexFrom",
        &[
            r#""a""#,
            "{ aBuildBuild = 1; aBuildHost = 1; aBuildTarget = 1; aHostHost = 1; aHostTarget = 1; aTargetTarget = 1; }",
        ],
    ),
    ("mkSinkUndeclaredOptions", &["{ }"]),
    ("mkAliasDefinitions mergeAttrDefinitionsWithPrio", &[OPTION]),
    ("mkAliasAndWrapDefinitions mkAliasAndWrapDefsWithPriority", &["x: x", OPTION]),
    ("mkAliasIfDef", &[OPTION, "1"]),
    ("applyModuleArgsIfFunction", &[r#""a""#, "{ }", "{ config = { }; }"]),
    ("collectModules", &[r#""a""#, "[ { } ]", "{ config = { }; }"]),
    ("fixMergeModules", &["[ { } ]", "{ }"]),
    ("evalOptionValue", &[LOCATION, "{ type = lib.types.int; }", DEFINITIONS]),
    ("mergeDefinitions", &[LOCATION, "lib.types.int", DEFINITIONS]),
    ("mergeModules mergeOptionDecls", &[LOCATION, MODULES]),
    ("mergeModules'", &[LOCATION, MODULES, "[ ]"]),
    ("defaultTypeMerge", &["lib.types.int.functor", "lib.types.int.functor"]),
];
