apiVersion: sluice/v1
kind: Test

cases:
  - name: a reader reads
    request: {method: GET, path: /document/budget}
    auth: {subject: carl}
    expect: {allowed: true, resource: "document:budget"}

  - name: but does not delete
    request: {method: DELETE, path: /document/budget}
    auth: {subject: carl}
    expect: {status: 403, reason: not_permitted}

  - name: a writer writes
    request: {method: PUT, path: /document/budget}
    auth: {subject: beth}
    expect: {allowed: true}

  - name: the owner deletes
    request: {method: DELETE, path: /document/budget}
    auth: {subject: anne}
    expect: {allowed: true}

  - name: no rule speaks of any other method
    request: {method: PATCH, path: /document/budget}
    auth: {subject: anne}
    expect: {status: 403, reason: no_rule}
