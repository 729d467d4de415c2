name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: |
            3.11
            3.12
            3.13
          cache: pip
      # The real sections are not in the repository, so this runner lacks them. Without CI set,
      # the tests that need them skip, and the tutorials download their own.
      - run: env -u CI bash .ci/run
