name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      # pip would choose a CUDA build of several GB. `make setup` keeps the torch that it finds in .venv.
      - name: Install the CPU build of torch
        run: |
          python -m venv .venv
          python -m pip install uv
          python -m uv pip install --python .venv --torch-backend cpu --constraint constraints.txt torch
      - run: make test

  core:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      matrix:
        python: ["3.12", "3.13"]
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: PYTHON=python .ci/check-install git
