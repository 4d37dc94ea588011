//! The verdict on each output, and where its faults are reported.

use serde_json::Value;

use crate::machine::{NIXPKGS, machines};
use crate::sandbox::{NONE, Sandbox};

fn verdicts(sandbox: &Sandbox, args: &[&str]) -> Vec<String> {
    let output = sandbox.run(&[&["project", "--format", "json"], args].concat());
    let project: Value = serde_json::from_str(&output.stdout).unwrap();
    let line = |output: &Value| format!("{} {}", output["name"].as_str().unwrap(), output["verdict"].as_str().unwrap());
    project["outputs"].as_array().unwrap().iter().map(line).collect()
}

fn packages(body: &str) -> Sandbox {
    let flake = format!(
        "{{ outputs = _: let make = name: more: derivation ({{ inherit name; builder = \"sh\"; system = \"any\"; }} // more); in {{\n{body}\n}}; }}"
    );
    Sandbox::with(&[("flake.nix", &flake)])
}

#[test]
fn the_summary_counts_the_verdicts() {
    let sandbox = packages(
        r#"packages.x86_64-linux.good = make "good" { };
           packages.x86_64-linux.bad = make "bad" { a = throw "no"; };
           packages.x86_64-linux.open = make "open" { a = import (make "built" { }); };"#,
    );
    assert_eq!(sandbox.findings(&[]), ["flake.nix:3 error evaluation-error", "flake.nix:4 warning not-checked"]);
    assert!(sandbox.run(&["check"]).stderr.contains("1 output evaluates, 1 fails, 1 not checked"));
    let expected = ["bad fails", "good evaluates", "open unknown"].map(|end| format!("packages.x86_64-linux.{end}"));
    assert_eq!(verdicts(&sandbox, &[]), expected);
    assert_eq!(sandbox.findings(&["--quick"]), NONE);
    assert_eq!(sandbox.findings(&["--output", "packages.x86_64-linux.good"]), NONE);
    let only_open = ["check", "--output", "packages.x86_64-linux.open"];
    assert_eq!(sandbox.run(&only_open).status, 0);
    assert_eq!(sandbox.run(&[&only_open[..], &["--error", "not-checked"]].concat()).status, 1);
    sandbox.assert_refused(&["check", "--output", "packages.x86_64-linux.god"], "no output");
}

#[test]
fn one_fault_hides_no_other_and_stands_once() {
    let sandbox = packages(
        r#"packages.x86_64-linux = let shared = throw "one"; in {
             first = make "first" { a = shared;
               b = throw "two"; };
             second = make "second" { a = shared; }; };"#,
    );
    assert_eq!(sandbox.findings(&[]), ["flake.nix:2 error evaluation-error", "flake.nix:4 error evaluation-error"]);
    let help = sandbox.json(&[])[0]["help"].to_string();
    assert!(help.contains(".first`") && help.contains(".second`"), "{help}");
}

#[test]
fn a_throw_whose_message_another_fault_has_spoilt_is_left_out() {
    let sandbox = packages(
        r#"packages.x86_64-linux.one = make "one" { a = throw "about ${
             ./gone}"; };"#,
    );
    assert_eq!(sandbox.findings(&[]), ["flake.nix:3 error missing-file"]);
}

#[test]
fn a_warning_of_nix_has_a_line() {
    let sandbox = packages("packages.x86_64-linux.old =\n builtins.warn \"use the new one\" (make \"old\" { });");
    assert_eq!(sandbox.findings(&[]), ["flake.nix:3 warning evaluation-warning"]);
}

#[test]
fn an_upstream_assertion_stands_on_the_definition_that_it_reads() {
    let sandbox = machines("ssh.enable = true;\nssh.user = \"\";");
    assert_eq!(sandbox.findings(&NIXPKGS), ["desk.nix:3 error failed-assertion"]);
    assert_eq!(verdicts(&sandbox, &NIXPKGS), ["nixosConfigurations.desk fails", "nixosConfigurations.spare evaluates"]);
    assert_eq!(sandbox.findings(&[&NIXPKGS[..], &["spare.nix"]].concat()), NONE);
}

#[test]
fn a_call_that_lib_refuses_is_a_warning_while_nothing_reads_it() {
    let sandbox = machines("ssh.user = lib.refuse 1;");
    let lib = sandbox.read("vendor/lib/default.nix");
    sandbox.write("vendor/lib/default.nix", lib.replace("genAttrs =", r#"refuse = _: throw "no"; genAttrs ="#));
    sandbox.write("vendor/system.nix", sandbox.read("vendor/system.nix").replace(r#"config.ssh.user != """#, "true"));
    assert_eq!(sandbox.findings(&NIXPKGS), ["desk.nix:2 warning evaluation-error"]);
}

#[test]
fn a_configuration_that_checks_no_names_excuses_none() {
    let sandbox = machines("ssh.enabel = true;");
    let manual = r#"{ inputs.nixpkgs.url = "github:team/nixpkgs"; outputs = { nixpkgs, ... }: {
      nixosModules.desk = ./desk.nix;
      lib.name = (nixpkgs.lib.evalModules {
        modules = [ "${nixpkgs}/system.nix" ./desk.nix { _module.check = false; } ]; }).config.name; }; }"#;
    sandbox.write("flake.nix", manual);
    assert_eq!(sandbox.findings(&[&NIXPKGS[..], &["--quick"]].concat()), ["desk.nix:2 warning unknown-option"]);
}

#[test]
fn an_absent_input_is_not_passed_in_silence() {
    let sandbox = machines("");
    assert_eq!(sandbox.findings(&[]), ["flake.nix:2 warning not-checked"]);
    assert_eq!(verdicts(&sandbox, &[]), ["nixosConfigurations.desk unknown", "nixosConfigurations.spare unknown"]);
}

#[test]
fn a_verdict_follows_an_edit_to_a_data_file() {
    let sandbox = machines("ports = builtins.fromJSON (builtins.readFile ./ports.json);");
    sandbox.write("ports.json", "[22]");
    assert_eq!(sandbox.findings(&NIXPKGS), NONE);
    sandbox.write("ports.json", r#"["22"]"#);
    assert_eq!(sandbox.findings(&NIXPKGS), ["desk.nix:2 error option-type"]);
}

#[test]
fn a_quick_run_keeps_the_baseline_of_the_outputs() {
    let sandbox = packages(r#"packages.x86_64-linux.bad = make "bad" { a = throw "no"; };"#);
    for flags in [&[][..], &["--quick"]] {
        assert_eq!(sandbox.run(&[&["check", "--write-baseline"], flags].concat()).status, 0);
        assert_eq!(sandbox.findings(&[]), NONE);
    }
}

#[test]
fn each_finding_says_when_it_strikes() {
    let sandbox = machines(
        "ssh.user = let idle = 1 + [ ]; in \"me\";\nname = lib.mkIf config.ssh.enable (2 + [ ]);\nports = [ (3 + [ ]) ];",
    );
    sandbox.write("stray.nix", "4 + [ ]");
    let describe = |finding: &Value| format!("{} {}", finding["severity"], finding["reach"]).replace('"', "");
    let found: Vec<_> = sandbox.json(&NIXPKGS).iter().map(describe).collect();
    assert_eq!(found, ["warning unused", "error switched-off", "error now", "warning unused"]);
    sandbox.run(&[&["check", "--write-baseline"], &NIXPKGS[..]].concat());
    assert_eq!(sandbox.findings(&[&["--quick"], &NIXPKGS[..]].concat()), NONE);
    sandbox.write("desk.nix", sandbox.read("desk.nix").replace("}: {", "}: { ssh.enable = true;"));
    assert_eq!(sandbox.findings(&NIXPKGS), ["desk.nix:3 error type-mismatch"]);
}

#[test]
fn a_fault_with_two_uses_is_one_finding_of_both_stages() {
    let sandbox =
        packages(r#"packages.x86_64-linux.a = let lost = ./lost.png; in make "a" { b = "${lost}"; a = "${lost}"; };"#);
    let [finding] = &sandbox.json(&[])[..] else { panic!("not one finding") };
    assert_eq!(finding["help"], "this breaks `packages.x86_64-linux.a`");
}

#[test]
fn a_definition_without_end_does_not_use_up_the_budget() {
    let sandbox = machines("packages = let endless = n: { a = endless n; b = endless n; }; in [ (endless 1) ];");
    let described = sandbox.run(&[&["project", "--quick"], &NIXPKGS[..]].concat()).stdout;
    assert!(described.contains("nixosConfigurations.spare") && !described.contains("too long"), "{described}");
}

#[test]
fn the_functor_of_a_mapped_set_is_no_output() {
    let pins = r#"builtins.mapAttrs (_: pin: "${pin}/README") (import ./pins.nix)"#;
    let sandbox = Sandbox::with(&[("default.nix", pins), ("pins.nix", "{ tools = \"a\"; __functor = _: _: { }; }")]);
    assert!(sandbox.json(&[]).iter().all(|finding| finding["reach"] != "now"));
}

#[test]
fn outputs_past_the_budget_are_not_passed_in_silence() {
    // The other systems share one budget, so with this many each has enough for one package.
    let sandbox = packages(
        "packages = builtins.listToAttrs (builtins.genList (n: { name = \"cpu${toString n}-linux\"; value = if n > 0 then { } else
         builtins.mapAttrs (name: _: make name { work = builtins.length (builtins.genList (n: n) 900000); }) { a = 1; b = 1; }; }) 1000);",
    );
    assert_eq!(verdicts(&sandbox, &[]), ["packages.cpu0-linux.b unknown", "packages.cpu0-linux.a evaluates"]);
    assert_eq!(sandbox.findings(&[]), ["flake.nix:1 warning not-checked"]);
    assert_eq!(sandbox.findings(&["--output", "packages.cpu0-linux"]), NONE);
}

#[test]
fn a_check_of_some_files_leaves_out_the_systems_that_the_project_does_not_name() {
    let sandbox = packages(
        "packages = builtins.listToAttrs [ { name = \"mips\" + \"-linux\"; value.a = make \"a\" { b = throw \"no\"; }; } ];",
    );
    sandbox.write("other.nix", "1");
    assert_eq!(sandbox.findings(&[]), ["flake.nix:2 warning evaluation-error"]);
    assert_eq!(sandbox.findings(&["flake.nix"]), NONE);
    assert!(sandbox.run(&["check", "flake.nix"]).stderr.contains("a library's list names were left out (1)"));
}

#[test]
fn a_file_to_which_nothing_leads_has_no_error() {
    let flake = "{ outputs = { self }: import ./frame.nix { inherit self; src = ./.; }; }";
    let frame =
        "{ self, src }: { packages = let src = ./.; in { }; note = \"and/or data itself ${src} ${src}\"; lib = builtins.mapAttrs (name: _: 1) (builtins.readDir (self + (\"/\" + \"listed\")));
                 later = flag: if flag == \"\" then import ./named.nix else import \"${self}/spelt/${flag}.nix\";
                 module.imports = [ ./group ]; }";
    let files = [("flake.nix", flake), ("frame.nix", frame), ("old.nix", "import ./older.nix"), ("data/cut.nix", "{")];
    let sandbox = Sandbox::with(&files);
    for name in ["group/default.nix", "group/old.nix", "listed/a.nix", "named.nix", "older.nix", "spelt/a.nix"] {
        sandbox.write(name, "nope");
    }
    let expected = [
        "data/cut.nix:1 warning syntax-error",
        "group/default.nix:1 error undefined-variable",
        "group/old.nix:1 warning undefined-variable",
        "listed/a.nix:1 error undefined-variable",
        "named.nix:1 error undefined-variable",
        "older.nix:1 warning undefined-variable",
        "spelt/a.nix:1 error undefined-variable",
    ];
    assert_eq!(sandbox.findings(&[]), expected);
    assert_eq!(sandbox.findings(&["--quick"]), expected);
    // An absent framework may take any file by its place.
    sandbox
        .write("flake.nix", "{ inputs.kit.url = \"github:team/kit\"; outputs = { kit, ... }@all: kit.lib.make all; }");
    assert_eq!(sandbox.findings(&["--quick", "data"]), ["data/cut.nix:1 error syntax-error"]);
}
