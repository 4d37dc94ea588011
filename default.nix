{
  pkgs ? import <nixpkgs> { },
}:
let
  inherit (pkgs) lib;
  manifest = (lib.importTOML ./Cargo.toml).package;
in
pkgs.rustPlatform.buildRustPackage {
  pname = manifest.name;
  inherit (manifest) version;

  src = lib.fileset.toSource {
    root = ./.;
    fileset = lib.fileset.unions [
      ./.pre-commit-hooks.yaml
      ./Cargo.lock
      ./Cargo.toml
      ./benches
      ./docs
      ./examples
      ./fixtures
      ./src
      ./stdlib-types
      ./tests
    ];
  };
  cargoLock.lockFile = ./Cargo.lock;

  nativeBuildInputs = [ pkgs.installShellFiles ];
  nativeCheckInputs = [ pkgs.git ];
  # The tests of `--fetch` run a server on loopback.
  __darwinAllowLocalNetworking = true;

  postInstall = lib.optionalString (pkgs.stdenv.buildPlatform.canExecute pkgs.stdenv.hostPlatform) ''
    installShellCompletion --cmd nixty \
      --bash <($out/bin/nixty completions bash) \
      --fish <($out/bin/nixty completions fish) \
      --zsh <($out/bin/nixty completions zsh)
  '';

  meta = {
    inherit (manifest) description;
    license = lib.licenses.mit;
    mainProgram = "nixty";
  };
}
