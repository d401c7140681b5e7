# This workflow has not yet been run on GitHub.
name: test
on: [push, pull_request]
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-latest
    container:
      image: python:3.11-bookworm
      options: --init
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - name: Install Python 3.13 beside 3.11
        run: pip install uv && UV_PYTHON_BIN_DIR=/usr/local/bin uv python install 3.13
      - run: bash .ci/run
