# What .ci/run does, on hosted Linux, Windows and macOS. See docs/platforms.md for what has been run.
name: tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  newest-python-and-libraries:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.14"
          cache: pip
      - run: python -m pip install --prefer-binary -e ".[dev]"
      # Without CI set, the browser tests are skipped where Chromium is not on the PATH.
      - run: python -m pytest -n auto --maxprocesses 4
        env:
          CI: ${{ matrix.os == 'ubuntu-latest' && 'true' || '' }}

  tested-versions:
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13", "3.14"]
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: make demo test-quick
      - run: make lint docs
        if: matrix.python == '3.11'

  benchmarks-collect:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.14"
      - run: make bench-all ARGS="--collect-only -qq"
