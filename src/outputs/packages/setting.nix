# The package set of the checkout at `root`, and a small machine on it. If it `isStrict`, it is set up as for nixpkgs' CI.
#: { root: Path, system: String, isStrict: Bool } -> ?
{ root, system, isStrict }:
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

  machine = settings: import (root + "/nixos/lib/eval-config.nix") {
    inherit lib;
    system = null;
    modules = [
      settings
      {
        nixpkgs.pkgs = pkgs;
        boot.loader.grub.enable = lib.mkDefault false;
        documentation.enable = lib.mkDefault false;
        fileSystems."/" = { device = "/dev/vda"; fsType = "ext4"; };
        system.stateVersion = lib.trivial.release;
      }
    ];
  };
  plain = machine { };

  # Definitions that turn on the outermost `enable` options of a tree of declarations.
  switches = options:
    let switch = options.enable or { }; in
    if !builtins.isAttrs options || options ? _type then { }
    else if switch._type or null == "option" then
      if switch.type.name or null == "bool" && !(switch.readOnly or false) then { enable = true; } else { }
    else lib.filterAttrs (_: inner: inner != { }) (builtins.mapAttrs (_: switches) options);

  declarations = file:
    let
      module = import file;
      given = { inherit lib pkgs; inherit (plain) config options; modulesPath = toString (root + "/nixos/modules"); };
      arguments = builtins.mapAttrs (name: _: given.${name} or plain._module.args.${name}) (builtins.functionArgs module);
    in
    (if builtins.isFunction module then module (given // arguments) else module).options or { };

  # Any other file may be a profile or a helper, which no machine can take as it is.
  isListed = file: builtins.any (entry: entry == file || entry == dirOf file) (import (root + "/nixos/modules/module-list.nix"));
in
{
  inherit pkgs;
  machineWith = file: if isListed file then plain.config.system.build.toplevel else null;
  machineUsing = file:
    let settings = switches (declarations file); in
    if isListed file && settings != { } then (machine settings).config.system.build.toplevel else null;
}
