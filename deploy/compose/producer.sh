#!/bin/sh
# Fails once as lark-cli would, and now and then departs from the contract. An argument from 0 to 19 picks the error.

fail() {
  cat >&2 <<JSON
{
  "ok": false,
  "identity": "bot",
  "error": {
    "type": "$1",
    "subtype": "$2",
    "code": $3,
    "message": "$4",
    "log_id": "$(date -u +%Y%m%d%H%M%S)$(od -An -N10 -tx1 /dev/urandom | tr -d ' ' | tr a-f A-F)"
  }
}
JSON
  exit 1
}

echo "[sync] copying the next batch" >&2
case ${1:-$(($(od -An -N1 -tu1 /dev/urandom) % 20))} in
  0) fail api ad_hoc_sheet_locked 1310777 "the sheet is locked by another editor" ;;
  1) fail api unknown 4000002 "the target space is being archived" ;;
  2 | 3 | 4) fail authentication token_expired 99991677 "the user access token has expired" ;;
  5 | 6 | 7 | 8) fail authorization missing_scope 99991679 "the user has not granted docs:doc:read" ;;
  9 | 10) fail network server_error 502 "the gateway gave no answer" ;;
  *) fail api rate_limit 99991400 "too many requests" ;;
esac
