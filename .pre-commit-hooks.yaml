- id: nixty
  name: nixty
  description: Type-check Nix files
  entry: nixty check
  language: rust
  files: \.nix$
  # nixty has its own threads, and they share what they learn of nixpkgs.
  require_serial: true
  # Warnings do not fail the hook, and pre-commit hides the output of one that passes.
  verbose: true

- id: nixty-system
  name: nixty
  description: Type-check Nix files with the nixty that is on PATH
  entry: nixty check
  language: system
  files: \.nix$
  require_serial: true
  verbose: true
