apiVersion: sluice/v1
kind: Test
name: knowledge-base

chunks:
  - {doc_id: travel-policy, folder_id: handbook}
  - {doc_id: roadmap, folder_id: engineering}
  - {doc_id: gpu-capacity, folder_id: runbooks}
  - {doc_id: forecast, folder_id: finance}
  - {doc_id: salaries, folder_id: finance}

cases:
  - name: an engineer finds the engineering folder and the one inside it
    request: &search {method: POST, path: /search}
    auth: {subject: anne, scopes: [search], claims: {groups: [engineering]}}
    expect: {visible: [travel-policy, roadmap, gpu-capacity]}

  - name: a block holds against a folder's grant
    request: *search
    auth: {subject: beth, scopes: [search], claims: {groups: [finance]}}
    expect: {visible: [travel-policy, forecast]}

  - name: an outsider finds what is public and what was shared
    request: *search
    auth: {subject: carl, scopes: [search]}
    expect: {visible: [travel-policy, roadmap]}

  - name: searching needs its scope
    request: *search
    auth: {subject: anne}
    expect: {status: 403, reason: insufficient_scope}

  - name: a document can be read by those who can find it
    request: {path: /documents/roadmap}
    auth: {subject: carl}
    expect: {allowed: true, principal: "user:carl"}

  - name: and by nobody else
    request: {path: /documents/forecast}
    auth: {subject: carl}
    expect: {status: 403, reason: not_permitted}

  - name: no token, no entry
    request: {path: /documents/travel-policy}
    expect: {status: 401}

  - name: a public route passes on no forged header
    request: {path: /healthz, headers: {x-sluice-filter: '{"kind":"all"}'}}
    expect: {headers: {x-sluice-filter: null}}
