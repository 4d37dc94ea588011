# `<nix/fetchurl.nix>`: a derivation for Nix's own downloader. Every attribute counts for its hash.
given@{
  url,
  name ? baseNameOf (toString url),
  executable ? false,
  unpack ? false,
  impure ? false,
  hash ? "",
  sha512 ? "",
  sha1 ? "",
  md5 ? "",
  sha256 ? "",
  outputHash ? null,
  outputHashAlgo ? null,
  system ? null,
}:
let
  # The first of these that is given counts.
  spelling = builtins.head (
    builtins.filter (spelling: given.${spelling} or "" != "") [ "hash" "sha512" "sha1" "md5" ] ++ [ "sha256" ]
  );
  pinned = {
    outputHash = given.outputHash or given.${spelling} or "";
    outputHashAlgo = given.outputHashAlgo or (if spelling == "hash" then "" else spelling);
  };
in
derivation (
  (if impure then { __impure = true; } else pinned)
  // {
    inherit url name executable unpack;
    urls = [ url ];
    system = "builtin";
    builder = "builtin:fetchurl";
    outputHashMode = if executable || unpack then "recursive" else "flat";
    preferLocalBuild = true;
    impureEnvVars = map (kind: "${kind}_proxy") [ "http" "https" "ftp" "all" "no" ];
  }
)
