# One set for each output. Nothing is instantiated until a path is asked for.
drvAttrs@{
  outputs ? [ "out" ],
  ...
}:
let
  paths = derivationStrict drvAttrs;
  all = map (
    outputName:
    shared
    // {
      inherit outputName;
      type = "derivation";
      drvPath = paths.drvPath;
      outPath = paths.${outputName};
    }
  ) outputs;
  byName = builtins.genList (index: {
    name = builtins.elemAt outputs index;
    value = builtins.elemAt all index;
  }) (builtins.length outputs);
  shared = drvAttrs // builtins.listToAttrs byName // { inherit all drvAttrs; };
in
builtins.head all
