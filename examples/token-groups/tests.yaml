apiVersion: sluice/v1
kind: Test

chunks: [{doc_id: campaign}, {doc_id: handbook}]

cases:
  - name: both groups, both documents
    request: &search {method: POST, path: /search}
    auth: {subject: anne, claims: {groups: [marketing, everyone]}}
    expect: {visible: [campaign, handbook]}

  - name: her next token has no groups, and nothing is left of the last
    request: *search
    auth: {subject: anne}
    expect: {kind: none, visible: []}

  - name: one group, one document
    request: *search
    auth: {subject: beth, claims: {groups: [everyone]}}
    expect: {visible: [handbook]}

  - name: a token whose groups were left out for size does not pass for one without any
    request: *search
    auth: {subject: anne, claims: {_claim_names: {groups: src1}}}
    expect: {status: 403, reason: claim_withheld}
