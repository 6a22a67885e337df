name: CI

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
    container:
      # Debian 12 is the oldest system that .ci/run supports, so this also checks that it still does.
      image: rust:1.95-bookworm
      # The tests make namespaces and loop devices.
      options: --privileged --volume /dev:/dev
    steps:
      - uses: actions/checkout@v7
        with:
          # The API is compared with that of each release.
          fetch-depth: 0
      - run: git config --global --add safe.directory "$PWD"
      - run: .ci/run
