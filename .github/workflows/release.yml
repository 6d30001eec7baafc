# Pushing a tag vVERSION makes a draft release, which a maintainer looks over and publishes.
# Every step that builds is in scripts/release, and runs on your own machine too.
name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with: {fetch-depth: 0}
      - run: scripts/release check "$GITHUB_REF_NAME"
      - run: rustup update stable
      # The deployment and fault tests run on a fully optimised image here.
      - run: TOPKD_QUICK_IMAGE=0 bash .ci/run

  build:
    needs: check
    strategy:
      matrix:
        include:
          - {step: binaries, runner: ubuntu-24.04}
          - {step: binaries, runner: ubuntu-24.04-arm}
          - {step: binaries, runner: macos-15}
          - {step: binaries, runner: macos-15-intel}
          - {step: image, runner: ubuntu-24.04}
          - {step: image, runner: ubuntu-24.04-arm}
          - {step: python, runner: ubuntu-24.04}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: rustup update stable
        if: matrix.step == 'binaries'
      - run: scripts/release ${{ matrix.step }}
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.step }}-${{ matrix.runner }}
          path: target/dist
          if-no-files-found: error

  draft:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with: {path: target/dist, merge-multiple: true}
      - run: sha256sum -- * > SHA256SUMS
        working-directory: target/dist
      - run: |
          scripts/release notes > target/notes.md
          gh release create "$GITHUB_REF_NAME" --draft --verify-tag --notes-file target/notes.md target/dist/*
        env:
          GH_TOKEN: ${{ github.token }}
