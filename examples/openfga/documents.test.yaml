apiVersion: sluice/v1
kind: Test
name: membership change
description: The tuples here stand for the store's.

tuples:
  - &membership {user: "user:anne", relation: member, object: "group:legal"}
  - {user: "group:legal#member", relation: viewer, object: "document:contract"}
  - {user: "group:legal#member", relation: viewer, object: "document:lawsuit"}
chunks: [{doc_id: contract}, {doc_id: lawsuit}, {doc_id: payroll}]

cases:
  - name: one membership grants all of the group's documents
    request: {method: POST, path: /search}
    auth: {subject: anne}
    expect: {visible: [contract, lawsuit]}

  - name: deleting it empties the filter
    request: {method: POST, path: /search?fresh}
    auth: {subject: anne}
    withoutTuples: [*membership]
    expect: {allowed: true, kind: none}
---
apiVersion: sluice/v1
kind: Test
name: atomic switch

tuples:
  - {user: "user:beth", relation: follower, object: "profile:anne"}

cases:
  - name: before the switch, anyone reads the post
    request: &read {path: /documents/post}
    auth: {subject: carl}
    tuples: [{user: "user:*", relation: viewer, object: "document:post"}]
    expect: {allowed: true}

  - name: after it, a follower still does
    request: *read
    auth: {subject: beth}
    tuples: &followers [{user: "profile:anne#follower", relation: viewer, object: "document:post"}]
    expect: {allowed: true}

  - name: and a stranger no longer
    request: *read
    auth: {subject: carl}
    tuples: *followers
    expect: {status: 403, reason: not_permitted}
---
apiVersion: sluice/v1
kind: Test
name: retrieve then check

tuples:
  - {user: "user:anne", relation: viewer, object: "document:notes"}
  - {user: "group:marketing#member", relation: viewer, object: "document:campaign"}
chunks: [{doc_id: notes}, {doc_id: campaign}, {doc_id: payroll}]

cases:
  - name: two of three candidates pass, one of them through a group in the token
    request: {method: POST, path: /answer}
    auth: {subject: anne, claims: {groups: [marketing]}}
    expect: {visible: [notes, campaign]}
