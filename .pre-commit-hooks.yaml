- id: nixty
  name: nixty
  description: Type-check Nix files
  entry: nixty check --hook
  language: rust
  files: \.nix$
  # A commit that only deletes a file, or changes flake.lock or a data file, can break Nix code too.
  always_run: true
  # nixty has its own threads, and they share what they learn of nixpkgs.
  require_serial: true
  # Warnings do not fail the hook, and pre-commit hides the output of one that passes.
  verbose: true

- id: nixty-system
  name: nixty
  description: Type-check Nix files with the nixty that is on PATH
  entry: nixty check --hook
  language: system
  files: \.nix$
  always_run: true
  require_serial: true
  verbose: true
