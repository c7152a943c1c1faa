name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 3 * * *"

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    # QEMU and the kernel come from Debian 12.
    container: rust:1.95-bookworm
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run

  packaging:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - run: .ci/packaging

  long-fuzz:
    if: github.event_name == 'schedule'
    runs-on: ubuntu-latest
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v4
      - run: cargo xtask fuzz --seconds 1800 --seed ${{ github.run_id }}
      - run: cargo install cargo-fuzz --locked
      - run: |
          for target in $(cargo fuzz list); do
            cargo fuzz run --sanitizer none "$target" -- -max_total_time=300 -len_control=0 -max_len=600
          done
