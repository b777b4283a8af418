#!/usr/bin/env bash
# Writes the files that are made from others. With --check, fails if any was out of date.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

generated=(crds charts/ipe-operator/files/crds deploy/operator.yaml examples/washing-machine/configmap.yaml)
fingerprint() { find "${generated[@]}" -type f -exec cksum {} + 2>/dev/null | sort || true; }
before=$(fingerprint)

# With the example, cargo builds the features that the tests need too, and so builds only once.
cargo build --quiet --locked --bin ipe --example washer
rm -rf crds charts/ipe-operator/files/crds
"${CARGO_TARGET_DIR:-target}/debug/ipe" crds --out crds
cp -r crds charts/ipe-operator/files/crds
{
  echo "# Made from charts/ipe-operator by make generate."
  .tools/bin/helm template ipe-operator charts/ipe-operator --namespace ipe-system
} >deploy/operator.yaml
{
  echo "# Made from washers.ttl by make generate."
  printf 'apiVersion: v1\nkind: ConfigMap\nmetadata:\n  name: washers\ndata:\n  washers.ttl: |\n'
  sed 's/^./    &/' examples/washing-machine/washers.ttl
} >examples/washing-machine/configmap.yaml

if [[ ${1:-} == --check ]] && ! diff <(echo "$before") <(fingerprint) >&2; then
  echo "generated files were out of date; they are rewritten now, so commit them" >&2
  exit 1
fi
