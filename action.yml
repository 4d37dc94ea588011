name: nixty
description: Check the types of a repository's Nix code, with the sources that it pins
branding:
  icon: check-circle
  color: blue

inputs:
  args:
    description: Further arguments of `nixty check`, separated by spaces
    default: ""
  sarif-file:
    description: A file to which the findings are also written, for code scanning
    default: ""
  token:
    description: The token with which sources are downloaded from GitHub
    default: ${{ github.token }}

runs:
  using: composite
  steps:
    # `hashFiles` cannot see the action's own folder.
    - id: version
      shell: bash
      run: |
        cd "$GITHUB_ACTION_PATH"
        digest=$(find Cargo.lock Cargo.toml src stdlib-types -type f | LC_ALL=C sort | git hash-object --stdin-paths | git hash-object --stdin)
        echo "key=nixty-${ImageOS:-$RUNNER_OS}-$RUNNER_ARCH-$digest" >> "$GITHUB_OUTPUT"

    # Restoring and saving are separate steps, because the combined action saves nothing in a job that fails.
    - id: binary
      uses: actions/cache/restore@v4
      with:
        path: ${{ runner.temp }}/nixty
        key: ${{ steps.version.outputs.key }}
    - if: steps.binary.outputs.cache-hit != 'true'
      shell: bash
      run: cargo install --locked --path "$GITHUB_ACTION_PATH" --root "$RUNNER_TEMP/nixty"
    - if: steps.binary.outputs.cache-hit != 'true'
      uses: actions/cache/save@v4
      with:
        path: ${{ runner.temp }}/nixty
        key: ${{ steps.version.outputs.key }}

    # Anyone's pull request can read a public repository's cache, so what took credentials to get stays out of it.
    - id: sources
      if: github.event.repository.private || (inputs.token == github.token && !env.SSH_AUTH_SOCK && !env.NIX_CONFIG)
      uses: actions/cache/restore@v4
      with:
        path: ${{ runner.temp }}/nixty-cache/fetched-sources
        key: nixty-sources-${{ hashFiles('**/flake.lock', '**/sources.json') }}

    - shell: bash
      env:
        ARGS: ${{ inputs.args }}
        SARIF_FILE: ${{ inputs.sarif-file }}
        GITHUB_TOKEN: ${{ inputs.token }}
      run: |
        read -ra args <<< "${ARGS//$'\n'/ }"
        check=("$RUNNER_TEMP/nixty/bin/nixty" check --fetch --error not-checked --cache-dir "$RUNNER_TEMP/nixty-cache" "${args[@]}")
        if [[ -n $SARIF_FILE ]]; then
          "${check[@]}" --format sarif > "$SARIF_FILE" || (($? == 1))
        fi
        "${check[@]}" --format github

    - if: ${{ !cancelled() && steps.sources.outcome == 'success' && steps.sources.outputs.cache-hit != 'true' }}
      uses: actions/cache/save@v4
      with:
        path: ${{ runner.temp }}/nixty-cache/fetched-sources
        key: ${{ steps.sources.outputs.cache-primary-key }}
