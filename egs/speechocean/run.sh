#!/usr/bin/env bash
# Usage: run.sh --corpus DIR --exp DIR [--lattices DIR] [--study NAME]; see README.md.
exec "$(dirname "$0")/../../scripts/recipe.sh" "$(dirname "$0")/config.yaml" "$@"
