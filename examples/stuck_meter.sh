#!/usr/bin/env bash
# A meter sticks, a web hook is told, and the operator accepts it. Run it from the project's root.
set -euo pipefail
work=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -r "$work"' EXIT

wait_for() { # words, file
  for _ in {1..600}; do
    grep "$1" "$2" 2>/dev/null && return
    sleep 0.1
  done
  echo "Gave up waiting for $1" >&2
  return 1
}

# This stands in for a ticket system. It prints its URL, and then each message that it gets.
python3 -u - >"$work/hook" <<'END' &
from http.server import BaseHTTPRequestHandler, HTTPServer

class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        print(self.rfile.read(int(self.headers["Content-Length"])).decode().strip())
        self.send_response_only(204)
        self.end_headers()

server = HTTPServer(("127.0.0.1", 0), Hook)
print(f"http://127.0.0.1:{server.server_port}/")
server.serve_forever()
END
hook=$(wait_for http "$work/hook")

mkdir "$work/inbox"
tegstream train dataset/training.csv --method adaptive -o "$work/model.json"
export TEGSTREAM_STATE=$work/state.db
TEGSTREAM_NOTIFY=$hook tegstream watch "$work/inbox" --model "$work/model.json" \
  --output "$work/verdicts.jsonl" &

echo "A week of ordinary readings arrives, then four days of 0.35."
head -n 337 dataset/test_normal.csv >"$work/inbox/part-1.csv"
sed -n '1p; 338,529s/,[^,]*$/,0.35/p' dataset/test_normal.csv >"$work/inbox/part-2.csv"

echo "The hook is told:"
wait_for '"opened"' "$work/hook"
tegstream status --format table

echo "Someone has been to look."
tegstream accept --format table --note "Only a fixed load is connected"
wait_for '"closed"' "$work/hook"
tegstream status --format table
