apiVersion: sluice/v1
kind: Test

chunks: [{doc_id: incident-report}]

cases:
  - name: readable with ten seconds to go
    request: {path: /documents/incident-report, time: 2030-01-01T00:09:50Z}
    auth: &anne {subject: anne}
    expect: {allowed: true}

  - name: and found
    request: {method: POST, path: /search, time: 2030-01-01T00:09:50Z}
    auth: *anne
    expect: {visible: [incident-report]}

  - name: not readable once the ten minutes are up
    request: {path: /documents/incident-report, time: 2030-01-01T00:10:00Z}
    auth: *anne
    expect: {status: 403, reason: not_permitted}

  - name: nor found
    request: {method: POST, path: /search, time: 2030-01-01T00:10:00Z}
    auth: *anne
    expect: {kind: none, visible: []}
