# What it takes to try a module in a configuration of any module system.
#: { lib: ? } -> ?
{ lib }:
let
  inherit (builtins) attrNames concatMap foldl' groupBy head mapAttrs tail;

  # The least that an installer writes, for those systems that have the option.
  basics = [
    { path = [ "boot" "loader" "grub" "enable" ]; valueFor = _: false; }
    { path = [ "documentation" "enable" ]; valueFor = _: false; }
    { path = [ "fileSystems" ]; valueFor = _: { "/" = { device = "/dev/vda"; fsType = "ext4"; }; }; }
    { path = [ "home" "homeDirectory" ]; valueFor = _: "/home/user"; }
    { path = [ "home" "stateVersion" ]; valueFor = newest; }
    { path = [ "home" "username" ]; valueFor = _: "user"; }
    { path = [ "manual" "manpages" "enable" ]; valueFor = _: false; }
    { path = [ "system" "primaryUser" ]; valueFor = _: "user"; }
    { path = [ "system" "stateVersion" ]; valueFor = newest; }
  ];

  newest = option:
    let payload = option.type.functor.payload; in
    if option.type.name == "enum" then lib.last (payload.values or payload)
    else if option.type.check 1 then 5
    else lib.trivial.release;

  # The nested set that has each setting's `value` at its `path`.
  nested = settings:
    if settings != [ ] && (head settings).path == [ ] then (head settings).value
    else mapAttrs (_: inner: nested (map (setting: setting // { path = tail setting.path; }) inner))
      (groupBy (setting: head setting.path) settings);

  isSwitch = option:
    option.type.name or null == "bool" && !(option.readOnly or false) && !(option.internal or false) && option.visible or true != false;

  switchesAt = path: group:
    concatMap (name:
      if !(group.${name} ? _type) then switchesAt (path ++ [ name ]) group.${name}
      else if name == "enable" && isSwitch group.${name}
      then [ { path = path ++ [ name ]; file = toString (head group.${name}.declarations); } ]
      else [ ]) (attrNames group);
in
{
  # A module that makes any configuration complete enough to be built. Any other module overrides it.
  minimal = { options, ... }: {
    config = nested (concatMap (basic:
      let option = foldl' (group: name: group.${name} or { }) options basic.path; in
      if option ? _type then [ { inherit (basic) path; value = lib.mkOverride 1100 (basic.valueFor option); } ] else [ ]) basics);
  };

  # Each `enable` option of a configuration, with the file that declares it.
  switchesOf = configuration: switchesAt [ ] configuration.options;

  # A module that sets the options at these paths.
  turnOn = paths: nested (map (path: { inherit path; value = true; }) paths);
}
