apiVersion: sluice/v1
kind: Test

chunks:
  - {doc_id: stand-up, collection: shared/notes, brain: shared}
  - {doc_id: merger, collection: legal/contracts, brain: legal}

cases:
  - name: a reader searches
    request: &search-legal
      path: /mcp
      json: {id: 1, method: tools/call, params: {name: search, arguments: {brain: legal}}}
    auth: &reader {subject: anne}
    expect: {visible: [merger]}

  - name: but cannot write
    request: &remember
      path: /mcp
      json: {id: 1, method: tools/call, params: {name: remember, arguments: {brain: shared, collection: notes}}}
    auth: *reader
    expect: &denied {status: 403, reason: not_permitted}

  - name: a key writes to its brain
    request: *remember
    auth: &importer {authenticator: key, subject: importer}
    expect: {principal: "key:importer", resource: "collection:shared/notes"}

  - name: a user of the key's name does not
    request: *remember
    auth: {subject: importer}
    expect: *denied

  - name: a service is known by its certificate
    request:
      path: /mcp
      peer: spiffe://cluster.local/ns/ai/sa/indexer
      json: {id: 1, method: tools/call, params: {name: recall, arguments: {id: merger}}}
    expect: {allowed: true}

  - name: a block on the brain stops a search of it
    request: *search-legal
    auth: &blocked {subject: beth}
    expect: *denied

  - name: and covers its documents, even one that was shared directly
    request: {path: /mcp, json: {id: 1, method: tools/call, params: {name: recall, arguments: {id: merger}}}}
    auth: *blocked
    expect: *denied

  - name: a search without a brain has the mapping's default
    request: {path: /mcp, json: {id: 1, method: tools/call, params: {name: search}}}
    auth: *blocked
    expect: {resource: "brain:shared", visible: [stand-up]}

  - name: a write without one is denied
    request:
      path: /mcp
      json: {id: 1, method: tools/call, params: {name: remember, arguments: {collection: notes}}}
    auth: *importer
    expect: {status: 403, reason: expression_failed}
