# Runs every check on Linux, and the Python tests on macOS and Windows.
name: CI

on: [push, pull_request]

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # With it, `make test` installs the servers that some tests need.
      - uses: mamba-org/setup-micromamba@v2
      - run: .ci/run

  python-tests:
    strategy:
      fail-fast: false
      matrix:
        runner: [macos-latest, windows-latest]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    env:
      # The tests read and write UTF-8 without saying so.
      PYTHONUTF8: "1"
    steps:
      - name: Keep the samples' line ends
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Make an environment
        shell: python
        run: |
          import os, venv
          folder = os.path.abspath(".venv")
          venv.create(folder, with_pip=True)
          with open(os.environ["GITHUB_ENV"], "a") as variables:
              print(f"VIRTUAL_ENV={folder}", file=variables)
          with open(os.environ["GITHUB_PATH"], "a") as path:
              print(os.path.join(folder, "Scripts" if os.name == "nt" else "bin"), file=path)
      - run: python -m pip install --quiet --no-deps --requirement requirements.lock
      - run: maturin develop
      - run: pytest --numprocesses 2 --quiet
