# The package set of the checkout at `root`, and a small machine on it. If it `isStrict`, it is set up as for nixpkgs' CI.
#: { root: Path, system: String, isStrict: Bool, hostsFor: ? } -> ?
{ root, system, isStrict, hostsFor }:
let
  lib = import (root + "/lib");

  pkgs = import root {
    inherit system;
    overlays = [ ];
    config = {
      allowAliases = !isStrict;
      checkMeta = isStrict;
      allowUnfree = true;
      allowInsecurePredicate = _: true;
      allowDeprecatedx86_64Darwin = true;
      # A `throw` from here says that the package is not meant to be built, and an `abort` that it is faulty.
      handleEvalIssue = reason: if reason == "unknown-meta" || reason == "broken-outputs" then abort else message: throw message;
    };
  };

  hosts = hostsFor lib;
  machine = settings: import (root + "/nixos/lib/eval-config.nix") {
    inherit lib;
    system = null;
    modules = [ settings hosts.minimal { nixpkgs.pkgs = pkgs; } ];
  };
  plain = machine { };
  allSwitches = hosts.switchesOf plain;
  switchesIn = file:
    let isOwn = switch: switch.file == toString file || switch.file == toString (dirOf file); in
    map (switch: switch.path) (builtins.filter isOwn allSwitches);

  # Any other file may be a profile or a helper, which no machine can take as it is.
  isListed = file: builtins.any (entry: entry == file || entry == dirOf file) (import (root + "/nixos/modules/module-list.nix"));
in
{
  inherit pkgs switchesIn;
  machineWith = file: if isListed file then plain.config.system.build.toplevel else null;
  machineUsing = files:
    let switches = builtins.concatMap switchesIn files; in
    if switches != [ ] then (machine (hosts.turnOn switches)).config.system.build.toplevel else null;
}
