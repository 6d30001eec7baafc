name: ci

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        # The compatibility tests take the release from the history.
        with: {fetch-depth: 0}
      - run: rustup update stable
      - run: bash .ci/run
