# Runs a campaign every night in four shards, against the night before.
# Copy it to .github/workflows/, and set CAMPAIGN and the version to install.
name: faultline
on:
  schedule:
    - cron: "17 2 * * *"
  workflow_dispatch:

permissions:
  contents: read

env:
  CAMPAIGN: examples/campaign/nightly.yaml
  FAULTLINE: github.com/faultline/faultline/cmd/faultline@latest

jobs:
  shard:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        shard: [1, 2, 3, 4]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-go@v5
        with: {go-version: stable, cache: false}
      - run: go install "$FAULTLINE"
      - uses: actions/cache/restore@v4
        with:
          path: baseline
          key: faultline-${{ github.run_id }}
          restore-keys: faultline-
      # The merge gives the verdict, so 1 (invalid) and 2 (unknown) do not fail a shard.
      - run: |
          if [ -d baseline ]; then set -- --baseline baseline; fi
          faultline campaign "$CAMPAIGN" --shard ${{ matrix.shard }}/${{ strategy.job-total }} \
            --out shard "$@" || [ $? -le 2 ]
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: shard-${{ matrix.shard }}
          path: shard
          retention-days: 1

  merge:
    needs: shard
    if: ${{ !cancelled() }}
    runs-on: ubuntu-latest
    steps:
      - uses: actions/setup-go@v5
        with: {go-version: stable, cache: false}
      - run: go install "$FAULTLINE"
      - uses: actions/download-artifact@v4
        with: {pattern: shard-*, path: shards}
      - run: faultline merge shards/* --partial --out nightly
      - if: ${{ !cancelled() }}
        run: |
          cat nightly/summary.md >> "$GITHUB_STEP_SUMMARY"
          mkdir baseline
          cp nightly/campaign.json nightly/summary.json baseline
      - uses: actions/cache/save@v4
        if: ${{ !cancelled() }}
        with:
          path: baseline
          key: faultline-${{ github.run_id }}
      - uses: actions/upload-artifact@v4
        if: ${{ !cancelled() }}
        with: {name: nightly, path: nightly}
