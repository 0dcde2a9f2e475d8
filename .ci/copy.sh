# Sourced by the checks: move into a temporary copy of the checkout, under $work.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
if [ -z "${ISNIPY_DATA:-}" ] && [ -d "$checkout/../shared/data" ]; then
    export ISNIPY_DATA="$checkout/../shared/data"
fi
mkdir "$work/isnipy"
git -C "$checkout" ls-files -z --cached --others --exclude-standard |
    tar -C "$checkout" --null --files-from - --create --file - |
    tar -C "$work/isnipy" --extract --file -
cd "$work/isnipy"
